"""The risk sets of survival data, as running sums that never subtract.

Number the distinct event times, stratum after stratum. A row is at risk over an interval of them.
Rows whose intervals share one end form a chain, longest first, so its running sums give their
part of each risk set. Without late entries a stratum is one chain. Any other interval is cut in two
at the multiple of the highest power of 2 within it, so that a risk set draws on O(log n) chains.
The deaths at one time are a chain of their own, as Efron's terms count them at a share.
"""

cimport cython

from sparsepath._core.memory cimport address

import numpy as np

ENTRY = np.dtype([("row", np.intc), ("opens", np.intc)])
LINK = np.dtype([("term", np.intc), ("entry", np.intc), ("share", np.float64)])


def intervals(y):
    """Each row's first event time and the one after its last, by their numbers.

    y has the columns stop and event, and perhaps start and stratum.
    """
    stop, died = y[:, 0], y[:, 1] == 1
    times = np.unique(stop[died])
    last = np.searchsorted(times, stop, side="right")
    if y.shape[1] == 2:
        return np.zeros(len(y), np.intp), last
    floor = y[:, 3].astype(np.intp) * (len(times) + 1)
    first, last = floor + np.searchsorted(times, y[:, 2], side="right"), floor + last
    events = np.unique(last[died])
    return np.searchsorted(events, first, side="right"), np.searchsorted(events, last, side="right")


def count_covering(first, last, count):
    """How many of the intervals hold each of `count` places."""
    opened, closed = (np.bincount(end, minlength=count + 1) for end in (first, last))
    return (opened - closed).cumsum()[:count]


def _ramps(counts):
    """0, 1, ..., count - 1 for each count in turn."""
    return np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)


def _cut(rows, first, last, origin):
    """The row, chain and reach of each piece.

    Chain 2 m holds the intervals [m, m + reach], and chain 2 m + 1 holds [m - 1 - reach, m - 1].
    """
    level = np.maximum(np.frexp(first ^ (last - 1))[1] - 1, 0)
    middle = np.where(first == origin[first], first, (last - 1) >> level << level)
    early = middle > first
    return (
        np.append(rows, rows[early]),
        np.append(2 * middle, 2 * middle[early] + 1),
        np.append(last - 1 - middle, (middle - 1 - first)[early]),
    )


def _chain(rows, chains, reaches, count):
    """The entries; and each event time that a chain covers, with its last entry that does."""
    keys = chains * count + (count - 1 - reaches)
    order = np.argsort(keys, kind="stable")
    entries, keys, chains = np.empty(len(rows), ENTRY), keys[order], chains[order]
    opens = np.diff(chains, prepend=-1) > 0
    entries["row"], entries["opens"] = rows[order], opens
    lengths = reaches[order][opens] + 1
    chains, steps = np.repeat(chains[opens], lengths), _ramps(lengths)
    times = np.where(chains % 2, chains // 2 - 1 - steps, chains // 2 + steps)
    return entries, times, np.searchsorted(keys, chains * count + (count - 1 - steps), "right") - 1


@cython.final
cdef class RiskSets:
    def __cinit__(self, y, weights, bint efron):
        """Rows without weight are in none."""
        rows = np.flatnonzero(weights)
        first, last = intervals(y[rows])
        is_exposed = first < last
        rows, first, last = rows[is_exposed], first[is_exposed], last[is_exposed]
        died, count = y[rows, 1] == 1, last.max(initial=0)
        is_joined = np.roll(count_covering(first, last - 1, count) > 0, 1)
        origin = np.maximum.accumulate(np.where(is_joined, 0, np.arange(count)))

        order = np.argsort(last[died], kind="stable")
        dead, time = rows[died][order], last[died][order] - 1
        tied, total = np.bincount(time), np.bincount(time, weights[dead])
        after = tied.cumsum()  # by time, in `dead`
        per_time = tied if efron else np.ones(count, np.intp)
        term_time, first_term = np.repeat(np.arange(count), per_time), per_time.cumsum() - per_time
        share = 1 - _ramps(per_time) / per_time[term_time]

        last = last - died
        lives = first < last
        entries, times, places = _chain(
            *_cut(rows[lives], first[lives], last[lives], origin), count
        )
        own, copies = np.empty(len(dead), ENTRY), per_time[times]
        own["row"], own["opens"] = dead, _ramps(tied) == 0
        links = np.empty(copies.sum() + len(share), LINK)
        links["term"] = np.append(
            np.repeat(first_term[times], copies) + _ramps(copies), np.arange(len(share))
        )
        links["entry"] = np.append(np.repeat(places, copies), len(entries) + after[term_time] - 1)
        links["share"] = np.append(np.ones(copies.sum()), share)

        anchor = np.arange(len(y))
        anchor[rows] = dead[after[origin[first]] - 1]
        self.ends = dead[after[term_time] - 1]
        self.owner = parts = (
            np.append(entries, own), links, (total / per_time)[term_time], share * total[term_time],
            dead, first_term[time], anchor,
        )
        self.entries, self.links = len(parts[0]), len(links)
        self.terms, self.deaths = len(share), len(dead)
        self.entry, self.link = <const Entry*>address(parts[0]), <const Link*>address(links)
        self.mass, self.least = <const double*>address(parts[2]), <const double*>address(parts[3])
        self.dead = <const Py_ssize_t*>address(dead)
        self.term_of = <const Py_ssize_t*>address(parts[5])
        self.anchor = <const Py_ssize_t*>address(anchor)
