"""``bayesbound target``: what is understood of published tables, before anything is fitted."""

from __future__ import annotations

from argparse import Namespace

from ..base.errors import InputError, Journal
from ..base.refusals import attempt, parted, refusal_warnings, require_any
from ..base.runtime import require_replaceable, write_text
from ..matching.target import matched
from ..published.choices import Choices
from ..published.description import described
from ..published.ledger import Ledger
from ..published.ledger_file import UNREAD, as_csv
from ..published.reader import combined, read_files
from ..published.target import Target, published
from ..published.typed import Sizes
from ..reading.frames import Source
from .choices import read_choices
from .inputs import read_each, read_published, table_file, with_own_rows


def show_target(arguments: Namespace) -> None:
    if arguments.write and (problems := _write(arguments)):
        print(*problems, f"Give each row that has {UNREAD!r} its statistic and its value.", sep="\n")
        return
    file = arguments.sample and table_file(arguments.sample, arguments, is_sample=True)
    sample = file and Source(file, "The sample", Journal())

    def understood(target: Target) -> str:
        return described(matched(target, sample) if sample else published(target))

    if not arguments.each:
        tables = read_published(arguments.target, arguments) if arguments.target else None
        print(understood(with_own_rows(tables, arguments)))
        return
    targets = read_each(arguments)
    texts, unmatched = parted({site: attempt(understood, target) for site, target in targets.items()})
    require_any(texts, targets.refused | unmatched)
    parts = [f"== {site} ==\n\n{text}" for site, text in texts.items()]
    print(*parts, *refusal_warnings(targets.refused | unmatched), sep="\n\n")


def _write(arguments: Namespace) -> list[str]:
    """Write what can be read, and return the problems. An earlier file may hold corrections, and is not replaced."""
    if arguments.each or not arguments.target:
        raise InputError("--write writes the tables of one target. Name them, and choose any site with --column.")
    if not arguments.write.lower().endswith(".csv"):
        raise InputError(f"--write makes a CSV file, so its name must end in .csv; got {arguments.write!r}.")
    require_replaceable(arguments.write, lambda _: False, "empty")
    ledger = Ledger(population_size=arguments.population_size)
    files = [table_file(text, arguments) for text in arguments.target]
    parts = read_files(files, Choices(**read_choices(arguments), sizes=Sizes(arguments.margins_n)), ledger)
    ledger.statements = combined(parts, None if ledger.problems else arguments.joint_n, ledger)
    # With a byte order mark, Excel reads signs such as ≥ and µ rightly.
    write_text(arguments.write, "\ufeff" + as_csv(ledger))
    print(f"Wrote {arguments.write}. Correct it as need be, and read it in place of the tables.\n")
    return list(dict.fromkeys(ledger.problems))
