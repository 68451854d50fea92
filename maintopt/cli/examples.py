"""maintopt examples"""

from maintopt.base.blocks import Table
from maintopt.base.view import Sheet
from maintopt.cli import flags
from maintopt.cli.delivery import Delivery
from maintopt.reports.csv_writer import write_csv
from maintopt.reports.json_writer import write_json
from maintopt.reports.terminal import write_blocks
from maintopt.studies.examples import list_examples

_COLUMNS = ("name", "kind", "summary")


def command(
    form: flags.Format = None, output: flags.Output = None, quiet: flags.Quiet = False, version: flags.Version = False
) -> None:
    """List the bundled examples."""
    delivery, rows = Delivery(form, output, None, quiet), list_examples()
    if delivery.form == "xlsx" and delivery.output:
        delivery.write_sheet(Sheet(_COLUMNS, rows), delivery.output)
        return
    with delivery.stream() as stream:
        if delivery.form == "json":
            write_json((dict(zip(_COLUMNS, row, strict=True)) for row in rows), stream)
        elif delivery.form == "csv":
            write_csv(Sheet(_COLUMNS, rows), stream)
        else:
            caption = "Run one with `maintopt solve NAME`, or copy it with `maintopt init NAME`."
            write_blocks("Examples", [Table("", ["Name", "Kind", "What it shows"], rows, "lll", caption)], stream)
