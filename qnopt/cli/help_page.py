"""A command's help page, with its flags grouped by job. Rich's page would double its time."""

from typing import Any

from typer.core import TyperCommand

# A flag that is listed nowhere comes last.
JOBS = {
    "The noise in the data": "--sigma --weights --loss --censored",
    "What to run": "--over --points --methods",
    "Change the problem": "--set --start --fix --from --relax --functions --by",
    "Look for a better optimum": "--multistart --seed --global",
    "Learn more about the optimum": "--intervals --level --errors --predict --sensitivity",
    "Write files": "--export --plot --output --fitted --trajectory --history --save",
    "Choose what is printed": "--quiet --json --csv --latex",
    "Steer the method": "--method --time-limit --max-iterations --tolerance --textbook --option",
    "Run in parallel": "--jobs --scheduler",
}


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {
            each.opts[0]: record
            for each in self.get_params(ctx)
            if (record := each.get_help_record(ctx))
        }
        arguments = [name for name in records if not name.startswith("-")]
        groups = {"Arguments": arguments, **{job: flags.split() for job, flags in JOBS.items()}}
        listed = {name for names in groups.values() for name in names}
        groups["Other"] = [name for name in records if name not in listed]
        width = max(len(term) for term, _ in records.values())  # one column through all groups
        for title, names in groups.items():
            if rows := [records[name] for name in names if name in records]:
                with formatter.section(title):
                    formatter.write_dl([(term.ljust(width), text) for term, text in rows])
