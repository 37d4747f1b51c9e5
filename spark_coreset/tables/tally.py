"""What a pass saw besides its sketch. Problems are data here, so they can leave an executor."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from spark_coreset.errors import CoresetError

_MOST_NAMED = 5


@dataclass
class Tally:
    added: int = 0
    removed: int = 0
    skipped: int = 0
    invalid: dict[str, int] = field(default_factory=dict)  # rows that were not skipped, by column
    error: str | None = None

    def absorb(self, other: Tally) -> None:
        self.added += other.added
        self.removed += other.removed
        self.skipped += other.skipped
        self.invalid = dict(Counter(self.invalid) + Counter(other.invalid))
        # The least, so that the message does not depend on the order of the sum.
        self.error = min(filter(None, [self.error, other.error]), default=None)

    @property
    def failed(self) -> bool:
        return bool(self.error or self.invalid)

    def raise_if_failed(self) -> None:
        if self.error:
            raise CoresetError(self.error)
        if not self.invalid:
            return
        (name, rows), *others = sorted(self.invalid.items(), key=lambda item: (-item[1], item[0]))
        also = "".join(f", {other!r} in {count:,}" for other, count in others[:_MOST_NAMED])
        raise CoresetError(
            f"Column {name!r} is null, NaN or infinite in {rows:,} row{'s' * (rows != 1)}{also}. "
            'Drop or fill them, or skip them: handleInvalid="skip" for KMedian, '
            'handle_invalid="skip" for functions, --handle-invalid skip for commands.'
        )
