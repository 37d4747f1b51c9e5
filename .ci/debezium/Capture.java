import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.format.Json;
import java.util.Properties;

/** Runs Debezium with the properties on standard input, and prints each event's JSON as a line. */
public class Capture {
    public static void main(String[] arguments) throws Exception {
        Properties properties = new Properties();
        properties.load(System.in);
        DebeziumEngine.create(Json.class)
            .using(properties)
            .using((success, message, error) -> {
                System.err.println(message);
                System.exit(success ? 0 : 1);
            })
            .notifying(event -> {
                if (event.value() != null) {
                    System.out.println(event.value());
                }
            })
            .build()
            .run();
    }
}
