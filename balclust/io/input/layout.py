"""Which columns are features, which are copied, and which play another part."""

import dataclasses
import re
import shlex
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from balclust.errors import DataError, UsageError, shown
from balclust.io.formats.csv.records import COMMENT_CHARACTERS
from balclust.io.formats.source import Field, Source, listing
from balclust.io.reading import Choosing, possible_names
from balclust.options import Metric

IDENTIFIER = re.compile(
    r"(id|index|row|.*[_ ]id|unnamed: 0|__index_level_\d+__)(_\d+)?", re.I | re.S
)
EARLIER_OUTPUT = re.compile(r"(row|cluster|distance)(_input\d*)?", re.I)
LATITUDE = re.compile(r"(.*[ _.])?(lat|latitude)([ _]\(?deg\w*\)?)?", re.I)
LONGITUDE = re.compile(r"(.*[ _.])?(lon|lng|long|longitude)([ _]\(?deg\w*\)?)?", re.I)
MOST_FEATURES = 1_000_000
RULE_FLAGS = "--stratify", "--together", "--apart", "--pin", "--previous"


@dataclass(frozen=True, eq=False)
class Layout:
    """`amounts` are the per-row columns by role, and `unused` the columns that play no part.

    A second size column has the role "size 2". `names` are the columns of text by role: "label";
    "group", "group 2" and so on; and "rule NAME". Those in `blanks` may be empty.
    """

    features: tuple[Field, ...]
    copied: tuple[Field, ...] = ()
    amounts: Mapping[str, Field] = dataclasses.field(default_factory=dict)
    names: Mapping[str, Field] = dataclasses.field(default_factory=dict)
    unused: tuple[Field, ...] = ()
    drop_missing: bool = False
    #: Whether features may be missing, as in one triangle of a matrix.
    gaps: bool = False
    blanks: tuple[str, ...] = ()
    id_column: Field | None = None

    @property
    def groups(self) -> dict[str, Field]:
        return {role: field for role, field in self.names.items() if role.startswith("group")}

    @property
    def sizes(self) -> dict[str, Field]:
        return {role: field for role, field in self.amounts.items() if role.startswith("size")}

    @property
    def identifiers(self) -> list[Field]:
        """The copied columns that name the rows."""
        return [self.id_column] if self.id_column else list(filter(is_identifier, self.copied))

    @property
    def d(self) -> int:
        return sum(field.width for field in self.features)

    @property
    def narrow(self) -> bool:
        return all(field.narrow for field in self.features)

    def within(self, source: Source, first: Source) -> "Layout":
        """The same layout in another file, whose columns may come in another order."""
        if source is first:
            return self

        def twin(field: Field) -> Field:
            found = lookup(source.fields, field.name)
            if found is None:
                raise DataError(
                    f"{source.name} has no column {shown(field.name)}, which {first.name} has."
                )
            if found.width != field.width and field in self.features:
                raise DataError(
                    f"Column {shown(field.name)} has length {found.width} in {source.name}, "
                    f"and {field.width} in {first.name}. All embeddings must be equally long."
                )
            return found

        amounts = {role: twin(field) for role, field in self.amounts.items()}
        names = {role: twin(field) for role, field in self.names.items()}
        features, copied = tuple(map(twin, self.features)), tuple(map(twin, self.copied))
        return replace(self, features=features, copied=copied, amounts=amounts, names=names)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip()).casefold()


def lookup(fields: Sequence[Field], name: str) -> Field | None:
    """The column of this name; failing that, the only one that has it in another letter case."""
    if exact := next((field for field in fields if field.name == name), None):
        return exact
    alike = [field for field in fields if _folded(field.name) == _folded(name)]
    if not alike and (bare := name.lstrip(COMMENT_CHARACTERS)) != name:
        # A header that starts with "# of shops" is read as one behind a comment mark.
        return lookup(fields[:1], bare)
    return alike[0] if len(alike) == 1 else None


def find(source: Source, name: str, flag: str) -> Field:
    if field := lookup(source.fields, name):
        return field
    columns = listing([field.name for field in source.fields])
    raise UsageError(
        f"{flag}: {source.name} has no one column {shown(name)}. Its columns are {columns}."
    )


def find_all(source: Source, lists: Sequence[str], flag: str) -> list[Field]:
    """Each of the `lists` is a column's name, or several with commas between."""
    known = {field.name: field for field in source.fields}
    names = [
        n for text in lists for n in ([text] if lookup(source.fields, text) else text.split(","))
    ]
    return list(dict.fromkeys(known.get(name) or find(source, name, flag) for name in names))


def is_identifier(field: Field) -> bool:
    return field.index or field.code or bool(IDENTIFIER.fullmatch(field.name))


def geographic(fields: Sequence[Field]) -> list[Field] | None:
    """Latitude and longitude: of centroids, or else if exactly one column is named like each."""
    if len(centroids := [f for f in fields if f.centroid and f.centroid.on_globe]) == 2:
        return centroids
    found = [[f for f in fields if pattern.fullmatch(f.name)] for pattern in (LATITUDE, LONGITUDE)]
    return [found[0][0], found[1][0]] if len(found[0]) == len(found[1]) == 1 else None


def roles_of(source: Source, choosing: Choosing) -> Layout:
    """A layout without features, of the columns that options name."""
    amounts = _numbered("size", find_all(source, choosing.size_column, "--size-column"))
    if choosing.weight_column is not None:
        amounts["weight"] = find(source, choosing.weight_column, "--weight-column")
    label, groups = choosing.label_column, find_all(source, choosing.group_by, "--group-by")
    names = {} if label is None else {"label": find(source, label, "--labels")}
    ruled = {f"rule {field.name}": field for field in _ruled(source, choosing)}
    names |= _numbered("group", groups) | ruled
    keep_all = [text.lower() for text in choosing.keep] == ["all"]
    kept = source.fields if keep_all else find_all(source, choosing.keep, "--keep")
    blanks = ("label",) * choosing.allow_unassigned + tuple(ruled)
    layout = Layout((), tuple(kept), amounts, names, (), choosing.drop_missing, blanks=blanks)
    return replace(layout, id_column=_id_field(source, choosing))


def _numbered(role: str, fields: Sequence[Field]) -> dict[str, Field]:
    return {f"{role} {at}" if at > 1 else role: field for at, field in enumerate(fields, 1)}


def rule_fields(source: Source, choosing: Choosing, flag: str) -> list[Field]:
    """The columns that one of the `RULE_FLAGS` names."""
    fields = find_all(source, choosing.by_option.get(flag, ()), flag)
    if len(fields) > 1 and flag in ("--pin", "--previous"):
        raise UsageError(f"{flag} takes one column, not {listing([f.name for f in fields])}.")
    return fields


def _ruled(source: Source, choosing: Choosing) -> list[Field]:
    """The columns whose values a rule looks at."""
    fields = {f: flag for flag in RULE_FLAGS for f in rule_fields(source, choosing, flag)}
    fields |= {
        found[0]: name for name in choosing.limited if (found := column_and_value(source, name))
    }
    for field, flag in fields.items():
        if field.kind == "vector":
            raise UsageError(
                f"{flag}: {shown(field.name)} holds lists, and a rule needs single values."
            )
    return list(fields)


def column_and_value(source: Source, name: str) -> tuple[Field, str] | None:
    """What COLUMN:VALUE stands for, unless it is the name of a column. Either may hold a colon."""
    colons = [at for at, mark in enumerate(name) if mark == ":" and not lookup(source.fields, name)]
    splits = ((lookup(source.fields, name[:at]), name[at + 1 :]) for at in colons)
    return next(((field, value) for field, value in splits if field), None)


def _id_field(source: Source, choosing: Choosing) -> Field | None:
    if choosing.id_column is None:
        return None
    field = find(source, choosing.id_column, "--id-column")
    if field.kind == "vector":
        raise UsageError(f"--id-column: {shown(field.name)} holds lists, which name no row.")
    if field in find_all(source, choosing.columns, "--columns"):
        raise UsageError(
            f"--id-column makes {shown(field.name)} an identifier, and --columns a feature. "
            "Drop it from one."
        )
    return field


def choose(
    sources: Sequence[Source], choosing: Choosing, metric: Metric
) -> tuple[Layout, list[str]]:
    """The layout of the first source, and warnings about columns that it passes over."""
    source = sources[0]
    roles = roles_of(source, choosing)
    parts = [*roles.amounts.values(), *roles.names.values()]
    excluded = find_all(source, choosing.exclude, "--exclude")
    names = {field.name.lower() for field in source.fields}
    # A lone `distance` is a measurement; beside `cluster` it is an earlier output.
    earlier = [f for f in source.fields if EARLIER_OUTPUT.fullmatch(f.name) and "cluster" in names]
    identifiers = [f for f in source.fields if is_identifier(f) or f in earlier]
    if metric == "precomputed":
        identifiers = [f for f in identifiers if f is source.fields[0]]
    own_id = [roles.id_column] if roles.id_column else []
    spoken_for = {*excluded, *identifiers, *parts, *own_id}
    open_ = [field for field in source.fields if field not in spoken_for and not field.key]
    features = [f for f in open_ if _is_numeric(f, sources)]
    if choosing.columns:
        features = [f for f in find_all(source, choosing.columns, "--columns") if f not in excluded]
    if metric == "haversine" and (len(features) == 2 or not choosing.columns):
        features = geographic(features) or features
    _check_features(features, source, roles, excluded)
    copying = {*roles.copied, *own_id, *(set(identifiers) - {*features, *excluded})}
    used = {*features, *copying, *parts}
    layout = replace(
        roles,
        features=tuple(features),
        copied=tuple(f for f in source.fields if f in copying and f.real),
        unused=tuple(f for f in source.fields if f not in used and f.real),
    )
    return layout, [] if choosing.columns else _passed_over(sources, open_, features, choosing)


def _is_numeric(field: Field, sources: Sequence[Source]) -> bool:
    """Numeric in any file, so that an untypical first file cannot cost a feature."""
    twins = (
        field if source is sources[0] else lookup(source.fields, field.name) for source in sources
    )
    return any(twin and twin.numeric for twin in twins)


def _check_features(
    features: list[Field], source: Source, roles: Layout, excluded: list[Field]
) -> None:
    if not features and (numeric := [f for f in source.fields if f.numeric and not f.index]):
        flags = {field: f"--{role.split()[0]}-column" for role, field in roles.amounts.items()}
        takers = {"label": "--labels", "group": "--group-by", "rule": "a rule"}
        flags |= {field: takers[role.split()[0]] for role, field in roles.names.items()}
        flags |= dict.fromkeys(excluded, "--exclude")
        taken = [
            f"{shown(f.name)} is " + (f"taken by {flags[f]}" if f in flags else "an identifier")
            for f in numeric
        ]
        usable = [f.name for f in numeric if f not in excluded and f != roles.id_column]
        remedy = (
            f" To cluster on it too, add --columns {shlex.quote(usable[-1])}." if usable else ""
        )
        raise DataError(
            f"{source.name} has no numeric column left to cluster on: {listing(taken)}.{remedy}"
        )
    if not features:
        raise DataError(
            f"{source.name} has no numeric column to cluster on, among "
            f"{listing([field.name for field in source.fields])}. Name one with --columns, "
            "or see --delimiter and --decimal.",
            settled_by=("delimiter", "decimal"),
        )
    if (d := sum(field.width for field in features)) > MOST_FEATURES:
        raise DataError(f"{source.name} has {d:,} features; the limit is {MOST_FEATURES:,}.")


def _passed_over(
    sources: Sequence[Source], open_: list[Field], features: list[Field], choosing: Choosing
) -> list[str]:
    first, chosen = sources[0], set(features)
    excluded = {_folded(name) for name in possible_names(choosing.exclude)}
    for source in sources[1:]:
        for field in source.fields:
            new = field.numeric and not lookup(first.fields, field.name)
            if new and not is_identifier(field) and _folded(field.name) not in excluded:
                raise DataError(
                    f"{source.name} has a numeric column {shown(field.name)}, which {first.name} "
                    "lacks. Name the features with --columns."
                )
    remedy = "Name it in --columns or --exclude."
    return [
        f"Column {shown(field.name)} {fault}, and was not used. {remedy}"
        for field in open_
        for fault, applies in (
            ("is text that holds numbers", field.doubtful),
            ("has no values", field.kind == "empty" and field.label),
        )
        if applies and field not in chosen
    ]
