"""A header that several tables have: one set of labels, and along rows the column of one table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import PurePath

from qnopt.errors import ProblemError
from qnopt.graph.recursion import room_to_recurse
from qnopt.language import syntax
from qnopt.language.labels import Labels
from qnopt.language.syntax import Call, Formula, Loop, Name, Subscript, Words, free_names, walk
from qnopt.problem.document import Declaration, Document
from qnopt.problem.formulas import mentioned_names, with_formulas
from qnopt.problem.reading.table_columns import as_words

Columns = Mapping[str, Declaration]  # of one header, by their tables


@room_to_recurse()
def with_shared_headers(document: Document, shared: Mapping[str, Columns]) -> Document:
    """Declare each header once, and again under another name for each further table along rows."""
    uses = _Uses(document, shared)
    objective = document.objective
    if objective and objective.sides:  # first, so that the fit's columns keep their names
        pairs = [uses.resolved_in_fit(*pair) for pair in objective.sides]
        objective = replace(objective, formulas=tuple(side for pair in pairs for side in pair))
        objective = replace(objective, by=objective.by and uses.along_fit(objective.by))
    document = with_formulas(replace(document, objective=objective), uses.resolved, uses.loop)
    return replace(document, data=(*document.data, *uses.declarations()))


class _Uses:
    """Tells the uses of shared headers apart, and gives those along rows their table."""

    def __init__(self, document: Document, shared: Mapping[str, Columns]) -> None:
        self._shared = shared
        self._tables = {each.name: each.table for each in document.data if each.table}
        derived = (*document.parameters, *document.definitions, *document.data)
        self._derived = {each.name: each.formula for each in derived if not each.loop}
        sides = document.objective.sides if document.objective else []
        self._observed = [observed for observed, _ in sides]
        self._names: dict[str, dict[str, str]] = {name: {} for name in shared}  # by table
        # A fit's inferred variables may already range over the names that are made here.
        self._taken = mentioned_names(replace(document, variables=()))
        self._taken |= {each.name for each in (*derived, *document.sets)}
        self._taken |= {each.name for each in document.variables}
        self._settled: set[Name] = set()

    def declarations(self) -> Iterator[Declaration]:
        for name, columns in self._shared.items():
            words = {table: as_words(each.formula) for table, each in columns.items()}
            labels = Labels.joined([each.labels for each in words.values()])
            for table, own in self._names[name].items():
                formula = replace(words[table], labels=labels, is_shared=True)
                yield replace(columns[table], name=own, formula=formula)
            if not self._names[name]:
                first = next(iter(columns.values()))
                formula = Words(first.formula.span, labels, labels.keys, is_shared=True)
                yield replace(first, formula=formula, table=None)

    def resolved_in_fit(self, observed: Formula, model: Formula) -> tuple[Formula, Formula]:
        context = [[observed], [model]]
        return self._within(observed, None, context), self._within(model, None, context)

    def along_fit(self, use: Name) -> Name:
        return self._along_rows(use, None, [self._observed]) if use.name in self._shared else use

    def resolved(self, formula: Formula, loop: Loop | None) -> Formula:
        return self._within(formula, loop, [[formula, *filter(None, [loop])], self._observed])

    def loop(self, loop: Loop) -> Loop:
        whole = syntax.Generator(loop.span, syntax.Number(loop.span, 0), loop)
        changed = self.resolved(whole, None)
        assert isinstance(changed, syntax.Generator)
        return changed.loop

    def _within(self, formula: Formula, loop: Loop | None, context: list[list[Formula]]) -> Formula:
        """The `context` has the formulas whose columns may tell the table, the nearest first."""
        free = set(free_names(formula, loop))
        uses = {use for use in free if use.name in self._shared} - self._settled
        if not uses:
            return formula
        arrays = {part.array for part in walk(formula) if isinstance(part, Subscript)}
        picked = {use.name for use in uses if use in arrays}

        def is_label(side: Formula) -> bool:
            if isinstance(side, syntax.Sum):
                return any(map(is_label, side.terms))
            return isinstance(side, Words) or (isinstance(side, Name) and side not in free)

        def column(part: Formula) -> Formula:
            """Where labels are wanted."""
            if isinstance(part, Name) and part in uses:
                return self._along_rows(part, None, context)
            if isinstance(part, Subscript) and isinstance(part.array, Name) and part.array in uses:
                array = self._along_rows(part.array, part.indices[0].span.excerpt, context)
                return replace(part, array=array, indices=tuple(map(column, part.indices)))
            return changed(part)

        def changed(part: Formula) -> Formula:
            match part:
                case Name() if part in uses:
                    raise self._ambiguous(part, "")
                case syntax.Over(labels=use) | Call(function="unique", arguments=[use]) if (
                    use in uses
                ):
                    self._settled.add(use)
                    return part
                case Call(function="len", arguments=[Name() as use]) if use in uses:
                    if use.name in picked:
                        return replace(part, arguments=(column(use),))
                    self._settled.add(use)
                    return replace(part, arguments=(Call(use.span, "unique", (use,)),))
                case Subscript():
                    indices = tuple(map(column, part.indices))
                    return replace(part, array=changed(part.array), indices=indices)
                case syntax.Comparison(operators=("==",) | ("!=",), operands=sides) if any(
                    map(is_label, sides)
                ) or all(map(self._is_text, sides)):
                    return replace(part, operands=tuple(map(column, sides)))
            return syntax.with_parts(part, changed)

        return changed(formula)

    def _is_text(self, side: Formula) -> bool:
        use = side.array if isinstance(side, Subscript) else side
        if not isinstance(use, Name):
            return False
        columns = self._shared.get(use.name, {}).values()
        formulas = [self._derived.get(use.name), *(each.formula for each in columns)]
        return any(isinstance(each, Words) for each in formulas)

    def _along_rows(self, use: Name, index: str | None, context: list[list[Formula]]) -> Name:
        """The table is that of the columns that are picked by the same index, or stand whole."""
        columns = self._shared[use.name]
        for formulas in context:
            for wanted in dict.fromkeys([index, None]):
                tables = [t for t in self._tables_in(formulas, wanted) if t in columns]
                if len(tables) > 1:
                    raise self._ambiguous(use, ", and this formula reads the rows of several")
                if tables:
                    self._settled.add(new := Name(use.span, self._name(use.name, tables[0])))
                    return new
        raise self._ambiguous(use, ", and no other column here tells whose rows are meant")

    def _tables_in(self, formulas: list[Formula], index: str | None) -> list[str]:
        tables: dict[str, None] = {}
        pending, seen = list(formulas), set()
        while pending:
            part = pending.pop()
            if isinstance(part, Subscript) and isinstance(part.array, Name):
                pending += part.indices
                if [each.span.excerpt for each in part.indices] == [index]:
                    tables |= dict.fromkeys(self._tables_in([part.array], None))
            elif not isinstance(part, Name):
                pending += () if isinstance(part, syntax.Over) else part.parts()
            elif index is None and part.name not in seen:
                seen.add(part.name)
                if part.name in self._tables:
                    tables[self._tables[part.name]] = None
                pending += filter(None, [self._derived.get(part.name)])
        return list(tables)

    def _name(self, header: str, table: str) -> str:
        names = self._names[header]
        if names and table not in names:
            name = f"{header}_{''.join(filter(str.isalnum, PurePath(table).stem))}"
            while name in self._taken:
                name += "_"
            self._taken.add(name)
            names[table] = name
        return names.setdefault(table, header)

    def _ambiguous(self, use: Name, reason: str) -> ProblemError:
        name, (first, second, *_) = use.name, self._shared[use.name]
        cause = f"'{name}' is a column of both {first} and {second}{reason}"
        hint = f"rename one, or add an entry to the list: {name}: {{file: F, column: {name}}}"
        return ProblemError(cause, use.span.place, hint)
