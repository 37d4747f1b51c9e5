import pyarrow as pa

# pyarrow 8 scans the whole heap after each CSV block to undo its signal handler, and these tests
# read thousands of tiny blocks.
pa.enable_signal_handlers(False)
