"""Prints how many records repeat an earlier one's text. Usage: distinct_duckdb.py FILE"""

import sys

import duckdb

QUERY = """
    SELECT count(*) - count(DISTINCT text)
    FROM read_json(?, format = 'newline_delimited', columns = {text: 'VARCHAR'})
"""
[(copies,)] = duckdb.connect(config={"threads": 1}).execute(QUERY, [sys.argv[1]]).fetchall()
print(copies)
