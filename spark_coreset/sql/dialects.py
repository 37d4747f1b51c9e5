"""All that differs between engines. Users' text reaches a query only by `name` and `text`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from spark_coreset.errors import CoresetError
from spark_coreset.sql.steps import PREFIX, Steps, backticked, joined
from spark_coreset.support.arguments import short_repr

_ROW = f"{PREFIX}row"
#: What a literal does not hold safely: settings decide what a backslash means, a client may change
#: a line's end, and Spark expands ${name}.
_UNSAFE = r"[\x00-\x1f\x7f\\]|\$(?=\{)"
_PART = r'"(?:[^"]|"")+"|`(?:[^`]|``)+`|[^."`][^.]*'
_SPACES = [chr(code) for code in range(0x3001) if chr(code).isspace()]
_PADDING = "^{0}+|{0}+$".format(r"[\pZ\t-\r\x1c-\x1f\x85]")


class Dialect:
    """In a template, {0} is a column of any type, or the text that is worked on."""

    double, string = "DOUBLE", "VARCHAR"
    apostrophe, _unsafe = "''", _UNSAFE
    #: The most characters in a view's query.
    longest = 1_000_000

    #: Whether names that differ only in letter case are different columns.
    minds_case = False

    #: Whether a column is to be read by way of its text.
    is_text: str
    #: That text, in the type {1}. An interval's is its seconds.
    spelled = "CAST({0} AS {1})"
    #: A number or a boolean as a double.
    number = "TRY_CAST({0} AS DOUBLE)"
    #: The seconds since 1970 of those types whose text would not give them. Otherwise null.
    instant = ""
    #: Digits as a double.
    parsed = "TRY_CAST({0} AS DOUBLE)"
    trimmed = "TRIM({0}, '" + "".join(f"\\u{ord(c):04x}" for c in _SPACES) + "')"
    matches = "REGEXP_LIKE({0}, {1})"
    #: A pattern's one group, which is null or empty if there is no match.
    group = "REGEXP_EXTRACT({0}, {1}, 1)"
    #: A list's item, which is {1} counting from 0 and {2} counting from 1. Null if there is none.
    item = "{0}[{2}]"
    length = "CARDINALITY({0})"
    #: Whether a number that rounds to zero or to infinity is an error.
    traps_range = False
    _omit = "EXCLUDE"

    def name(self, name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    def text(self, text: str) -> str:
        pieces = [
            f"CHR({ord(piece)})" if at % 2 else "'" + piece.replace("'", self.apostrophe) + "'"
            for at, piece in enumerate(re.split(f"({self._unsafe})", text))
            if piece
        ]
        return joined("||", pieces or ["''"])

    def table(self, table: str) -> str:
        """Dots part a name, as in SQL. Each part is quoted, so it can be nothing but a name."""
        if not isinstance(table, str) or not re.fullmatch(rf"({_PART})(\.({_PART}))*", table):
            raise CoresetError(
                f"table is {short_repr(table)}. Give a table's or a view's name, such as "
                "'sales.customers', with double quotes round a part that holds a dot."
            )
        return ".".join(map(self._table_part, re.findall(_PART, table)))

    def scores(self, scores: Sequence[str]) -> Sequence[str]:
        """A layer of long sums, in the form that the engine runs best."""
        return scores

    def select(self, table: str, steps: Steps, added: Mapping[str, str]) -> str:
        """The table's columns, and then those `added`."""
        own = f"* {self._omit} ({', '.join(steps.names)})"
        # BigQuery would take a column that is named like its table for the whole row.
        source = _layered(f"{table} AS {_ROW}", steps)
        return f"SELECT {own},\n{_listed(added)}\nFROM {source}"

    def _table_part(self, part: str) -> str:
        if part[0] in '"`':
            return self._exactly(part[1:-1].replace(2 * part[0], part[0]))
        return self._exactly(self._folded(part) if _is_plain(part) else part)

    def _exactly(self, name: str) -> str:
        return self.name(name)

    def _folded(self, name: str) -> str:
        """What the engine takes an unquoted name for."""
        return name


class DuckDB(Dialect):
    is_text = "(TYPEOF({0}) IN ('VARCHAR', 'INTERVAL') OR TYPEOF({0}) LIKE 'ENUM%')"
    spelled = (
        "CASE WHEN TYPEOF({0}) = 'INTERVAL' THEN CAST(EPOCH(TRY_CAST({0} AS INTERVAL)) AS {1}) "
        "ELSE CAST({0} AS {1}) END"
    )
    instant = (
        "CASE WHEN TYPEOF({0}) LIKE 'TIMESTAMP WITH%' THEN EPOCH(TRY_CAST({0} AS TIMESTAMPTZ)) "
        "WHEN TYPEOF({0}) IN ('DATE', 'TIMESTAMP', 'TIMESTAMP_S', 'TIMESTAMP_MS', 'TIMESTAMP_NS') "
        "THEN EPOCH(TRY_CAST({0} AS TIMESTAMP)) END"
    )
    trimmed = f"REGEXP_REPLACE({{0}}, '{_PADDING}', '', 'g')"
    matches, length = "REGEXP_MATCHES({0}, {1})", "LEN({0})"

    def select(self, table: str, steps: Steps, added: Mapping[str, str]) -> str:
        # Under ORDER BY with LIMIT, late materialization writes each value out wherever it is
        # used, which takes minutes and gigabytes. A join stops that, and lets filters through.
        joined_once = f"(SELECT {_ROW}.* FROM {table} AS {_ROW}, (SELECT 1))"
        return super().select(joined_once, steps, added)


class PostgreSQL(Dialect):
    """A cast must suit the column's type even where it is not reached, so all go by way of text."""

    double, string, traps_range, minds_case = "FLOAT8", "TEXT", True, True
    is_text = "PG_TYPEOF({0}) NOT IN ('float8', 'float4', 'int8', 'int4', 'int2', 'numeric')"
    spelled = (
        "CASE WHEN PG_TYPEOF({0}) = 'interval'::REGTYPE "
        "THEN DATE_PART('epoch', {0}::TEXT::INTERVAL)::TEXT ELSE {0}::TEXT END"
    )
    number = (
        "CASE PG_TYPEOF({0}) WHEN 'float4'::REGTYPE THEN {0}::TEXT::FLOAT4::FLOAT8 "
        "WHEN 'bool'::REGTYPE THEN {0}::TEXT::BOOL::INT "
        "ELSE {0}::TEXT::FLOAT8 END"
    )
    instant = (
        "CASE WHEN PG_TYPEOF({0}) = 'timestamptz'::REGTYPE "
        "THEN DATE_PART('epoch', {0}::TEXT::TIMESTAMPTZ) "
        "WHEN PG_TYPEOF({0}) IN ('date', 'timestamp') "
        "THEN DATE_PART('epoch', {0}::TEXT::TIMESTAMP) END"
    )
    parsed = "CAST({0} AS FLOAT8)"
    # Its own class of spaces depends on the locale.
    _space = "|".join(ascii(c.encode())[2:-1] for c in _SPACES)
    trimmed = f"REGEXP_REPLACE({{0}}, E'^({_space})+|({_space})+$', '', 'g')"
    matches, group = "({0} ~ {1})", "SUBSTRING({0} FROM {1})"

    def select(self, table: str, steps: Steps, added: Mapping[str, str]) -> str:
        """Subqueries on one row at a time, so that a filter on the table still applies first.

        Without each offset, the planner would write a value out wherever it is used. A join for
        each layer would be cached by every mention of a value, which is many times as slow.
        """
        source = ""
        for depth, layer in enumerate(steps.layers):
            carried = "".join(f" {name}," for name in steps.carried(depth, added.values()))
            source = (
                f"FROM (SELECT{carried}\n{_listed(layer)}\n{source} OFFSET 0) AS {PREFIX}{depth}"
            )
        lateral = source.replace("FROM", "CROSS JOIN LATERAL", 1)
        return f"SELECT {_ROW}.*,\n{_listed(added)}\nFROM {table} AS {_ROW}\n{lateral}"

    def _folded(self, name: str) -> str:
        return name.lower()


class Spark(Dialect):
    """Whole-stage code generation puts a query's arithmetic in one Java method. The JVM does not
    compile one of over 8,000 bytes, and interprets it 15 times as slowly.
    """

    # Only a backslash escapes an apostrophe, and escapedStringLiterals turns that off.
    string, _unsafe = "STRING", f"{_UNSAFE}|'"
    is_text = "TYPEOF({0}) RLIKE '^(string|char|varchar)'"
    instant = (
        "CASE WHEN TYPEOF({0}) = 'timestamp' THEN UNIX_MICROS(TRY_CAST({0} AS TIMESTAMP)) / 1e6 END"
    )
    trimmed = (
        "REGEXP_REPLACE({0}, REPLACE('" + _PADDING.replace("\\", "/") + "', '/', CHR(92)), '')"
    )
    item, length = "GET({0}, {1})", "ARRAY_SIZE({0})"

    def name(self, name: str) -> str:
        if re.search(r"\$\{\S+\}", name):
            raise CoresetError(
                f"Spark SQL would take part of the name {short_repr(name)} for a variable, even in "
                "quotes. Rename it, and give the new name."
            )
        return backticked(name)

    def scores(self, scores: Sequence[str]) -> Sequence[str]:
        """Spark generates no code for this lambda, which is never run. The layer thus leaves the
        whole stage, and its code is split into small methods.
        """
        fence = "SIZE(MAP_ZIP_WITH(MAP(0, 0), MAP(0, 0), (k, a, b) -> a))"
        return [f"NANVL({scores[0]}, {fence})", *scores[1:]]

    def sealed(self, values: Mapping[str, str]) -> str:
        """The values as one struct, from a generator of one row.

        A later filter on one of them cannot pass it, and would otherwise copy all the arithmetic
        many times over. A count takes only the smallest field, and so skips the arithmetic.
        """
        fields = "".join(f"{sql} AS {name}, " for name, sql in values.items())
        return f"EXPLODE_OUTER(ARRAY(STRUCT({fields}TRUE AS smallest)))"

    def select(self, table: str, steps: Steps, added: Mapping[str, str]) -> str:
        # Before Spark 4, a star cannot leave columns out.
        source = _layered(f"(SELECT STRUCT(*) AS {_ROW}, * FROM {table})", steps)
        source = f"(SELECT {_ROW},\n  {self.sealed(added)} AS added\nFROM {source})"
        return f"SELECT {_ROW}.*, {', '.join(f'added.{name}' for name in added)}\nFROM {source}"


class Snowflake(Dialect):
    is_text = "IS_VARCHAR(TO_VARIANT({0}))"
    number = (
        "COALESCE(AS_DOUBLE(TO_VARIANT({0})), TRY_CAST(CAST({0} AS VARCHAR) AS DOUBLE), "
        "CAST(TRY_CAST(CAST({0} AS VARCHAR) AS BOOLEAN) AS INT))"
    )
    group = "REGEXP_SUBSTR({0}, {1}, 1, 1, 'e', 1)"
    item, length = "GET({0}, {1})", "ARRAY_SIZE({0})"

    def name(self, name: str) -> str:
        """A column that was made as `spend` is called SPEND."""
        return self._exactly(name.upper() if _is_plain(name) and name.islower() else name)

    def _exactly(self, name: str) -> str:
        return super().name(name)

    def _folded(self, name: str) -> str:
        return name.upper()


class BigQuery(Dialect):
    double, string, apostrophe, longest, _omit = "FLOAT64", "STRING", r"\'", 256_000, "EXCEPT"
    is_text = "TRUE"  # which is how all its types are read
    number = (
        "COALESCE(SAFE_CAST(CAST({0} AS STRING) AS FLOAT64), "
        "CAST(SAFE_CAST(CAST({0} AS STRING) AS BOOL) AS INT64))"
    )
    parsed = "SAFE_CAST({0} AS FLOAT64)"
    matches, group = "REGEXP_CONTAINS({0}, {1})", "REGEXP_EXTRACT({0}, {1})"
    item, length = "{0}[SAFE_OFFSET({1})]", "ARRAY_LENGTH({0})"

    def name(self, name: str) -> str:
        escaped = name.replace("\\", r"\\").replace("`", r"\`")
        return "`" + escaped.replace("\n", r"\n").replace("\r", r"\r") + "`"


class Trino(Dialect):
    is_text = "LOWER(TYPEOF({0})) LIKE '%char%'"
    instant = (
        "CASE WHEN TYPEOF({0}) LIKE 'timestamp%zone' "
        "THEN TO_UNIXTIME(TRY_CAST({0} AS TIMESTAMP(6) WITH TIME ZONE)) END"
    )
    trimmed = "TRIM({0}, U&'" + "".join(f"\\{ord(c):04x}" for c in _SPACES) + "')"
    item = "ELEMENT_AT({0}, {2})"

    def select(self, table: str, steps: Steps, added: Mapping[str, str]) -> str:
        # Its star cannot leave columns out.
        joins = [f"CROSS JOIN LATERAL (SELECT\n{_listed(layer)})" for layer in steps.layers]
        return "\n".join([f"SELECT {_ROW}.*,", _listed(added), f"FROM {table} AS {_ROW}", *joins])


DIALECTS = {
    "spark": Spark(),
    "duckdb": DuckDB(),
    "postgres": PostgreSQL(),
    "snowflake": Snowflake(),
    "bigquery": BigQuery(),
    "trino": Trino(),
}
_ALIASES = {"postgresql": "postgres", "databricks": "spark"}


def dialect_named(name: str) -> Dialect:
    key = name.lower() if isinstance(name, str) else ""
    if (found := DIALECTS.get(_ALIASES.get(key, key))) is None:
        raise CoresetError(f"Unknown dialect {short_repr(name)}. Use one of {', '.join(DIALECTS)}.")
    return found


def _is_plain(name: str) -> bool:
    return name.isascii() and name.isidentifier()


def _listed(values: Mapping[str, str]) -> str:
    return ",\n".join(f"  {sql} AS {name}" for name, sql in values.items())


def _layered(source: str, steps: Steps) -> str:
    for layer in steps.layers:
        source = f"(SELECT *,\n{_listed(layer)}\nFROM {source})"
    return source
