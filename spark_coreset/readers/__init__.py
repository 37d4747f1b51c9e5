"""Reads tables from files. One plan, made on the driver, tells both engines how."""
