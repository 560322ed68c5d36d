"""What the VBA in a workbook and the Python on its machine have agreed on."""

from xlpim.excel.registry import FormulaError

# Raised when the VBA needs something that older Python lacks. Every earlier one is still served.
PROTOCOL = 1
FAILURE = "#xlpim: "


def check_protocol(protocol: int) -> None:
    if protocol > PROTOCOL:
        raise FormulaError(
            "This workbook was built by a newer xlpim. Upgrade xlpim with pip and run "
            "'xlpim install', or close the workbook and run 'xlpim refresh' on it."
        )
