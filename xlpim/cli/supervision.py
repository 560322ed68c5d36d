"""The commands for supervisors and validators."""

from argparse import Namespace
from functools import partial

from xlpim.cli.command import Terminal
from xlpim.files.writing import write_outputs, write_report
from xlpim.problems import Place, problems_of


def export(options: Namespace, terminal: Terminal) -> int:
    from xlpim.api import load
    from xlpim.engine.threads import workers
    from xlpim.reports.qrt.filing import SCOPE, prepare
    from xlpim.reports.qrt.layouts import taxonomies
    from xlpim.reports.qrt.mapping import Form
    from xlpim.reports.qrt.workbook import qrt_workbook
    from xlpim.reports.terminal import print_notes

    if options.taxonomy not in (None, *taxonomies()):
        remedy = f"Choose from {', '.join(taxonomies())}."
        raise Place("--taxonomy").error(f"'{options.taxonomy}' is not known.", remedy)
    if bool(options.fill) != bool(options.mapping):
        raise Place("--fill").error("It and --mapping go together.", "Give both.")
    with terminal.progress() as progress, workers(options.threads, options.scheduler) as pool:
        form = options.fill and Form(options.fill, options.mapping)
        book = load(options.input, dict(options.set))
        filing = prepare(book, options.taxonomy, options.mode, pool, progress)
    content, notes = qrt_workbook(filing, options.input.absolute().name), list[str]()
    files = {options.out / "qrt.xlsx": content, options.out / "qrt.csv": filing.csv()}
    if form:
        copy = options.out / f"{options.fill.stem} filled{options.fill.suffix}"
        files[copy], notes = form.filled(filing)
    paths = write_outputs(files, [options.input, options.fill, options.mapping])
    terminal.say(f"{filing.summary}\n{SCOPE}", "red" if filing.has_failed else None)
    print_notes(terminal.out, notes, most=None)
    print_notes(terminal.out, filing.notes)
    terminal.wrote(paths)
    return int(filing.has_failed)


def validate(options: Namespace, terminal: Terminal) -> None:
    from xlpim.api import load, load_with_sheets
    from xlpim.engine.threads import workers
    from xlpim.inputs.kinds import Number, read_option
    from xlpim.inputs.schema import CLAIMS
    from xlpim.reports.terminal import print_notes
    from xlpim.studies.validation import findings, workbook
    from xlpim.studies.validation.pack import SEEDS, assemble

    [seeds] = read_option(Number(3, 200, whole=True), [options.seeds or SEEDS], "--seeds")
    with terminal.progress() as progress, workers(options.threads, options.scheduler) as pool:
        book, sheets = load_with_sheets(options.input, dict(options.set))
        previous = None
        if options.previous:
            with problems_of(options.previous):
                previous = load(options.previous, {})
        pack = assemble(book, previous, sheets.get(CLAIMS.name), pool, progress, seeds)
    content = workbook.pack_workbook(pack, options.input.absolute().name)
    sources = [options.input, options.previous]
    paths = write_report(options.out / "validation", content, workbook.record(pack), sources)
    for test, verdict, finding in findings.verdicts(pack).rows:
        terminal.say(
            f"{test}: {verdict}. {finding}", "red" if verdict == findings.ATTENTION else None
        )
    print_notes(terminal.out, [*(pack.attribution.notes if pack.attribution else ()), *pack.notes])
    terminal.wrote(paths)


def verify(options: Namespace, terminal: Terminal) -> int:
    from xlpim.api import load
    from xlpim.engine.threads import workers
    from xlpim.studies import verification

    with terminal.progress() as progress, workers(options.threads, options.scheduler) as pool:
        belongs, words = verification.verify(
            options.results, partial(load, options.input), pool, progress, not options.quick
        )
    terminal.say(words, None if belongs else "red")
    return int(not belongs)
