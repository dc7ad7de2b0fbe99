"""Answers for people and for programs: tables, the report, metrics."""
