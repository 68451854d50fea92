"""A result as an Excel workbook: a summary, a sheet per table, and the inputs."""

from maintopt.reports.workbook.book import write_table, write_workbook

__all__ = ["write_table", "write_workbook"]
