from hypothesis import given
from hypothesis import strategies as st

from domain.receipts import MAX_SPANS, Arrival, Ledger


def fed(*messages, run=None):
    """Each message is a list of (seq, time)."""
    ledger = Ledger()
    for message in messages:
        ledger.add([Arrival(seq, run, None, at_s) for seq, at_s in message], [], 0)
    return ledger


@given(
    st.lists(st.lists(st.integers(1, 30), min_size=1, max_size=5), max_size=40), st.sampled_from([None, "a"])
)
def test_in_any_order_the_receipt_stops_at_the_first_hole(messages, run):
    ledger = fed(*([(seq, 1000 + seq) for seq in message] for message in messages), run=run)
    came = {seq for message in messages for seq in message}
    assert ledger.whole.last == min(set(range(1, 32)) - came) - 1
    assert ledger.highest_seq == max(came, default=0)


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(1, 6)), max_size=40))
def test_runs_that_mix_never_cover_a_sample_that_did_not_come(arrivals):
    ledger = Ledger()
    for count, (run, seq) in enumerate(arrivals, 1):
        ledger.add([Arrival(seq, run, None, seq)], [], 0)
        assert {(ledger.run, seq) for seq in range(1, ledger.whole.last + 1)} <= set(arrivals[:count])


def test_a_count_that_starts_again_is_seen_by_its_times():
    old = [(seq, 100 + seq) for seq in range(1, 9)]
    assert fed(old, [(1, 200)]).whole.last == 1
    assert fed(old, [(3, 203)]).whole.last == 0
    assert fed(old, [(3, 203)], [(1, 201), (2, 202)]).whole.last == 3
    # Stragglers of the old count fill no hole of the new.
    assert fed(old, [(1, 200), (3, 203)], [(2, 102)], [(9, 109)]).whole.last == 1
    assert fed([*old, (1, 200), (2, 201)]).whole.latest_s == 201


def test_a_refused_sample_is_passed_and_its_mended_copy_is_no_restart():
    ledger = fed([(1, 101)], [(2, None)])
    assert (ledger.whole.last, ledger.whole.latest_s) == (2, 101)
    assert fed([(1, 101)], [(2, None)], [(2, 102)], [(3, 103)]).whole.last == 3


def test_oldest_seq_gives_up_on_what_is_lost():
    ledger = fed([(1, 101), (7, 107)])
    ledger.add([Arrival(6, None, 6, 106)], [], 0)
    assert ledger.whole.last == 7
    ledger.add([Arrival(9, None, 5000, 109)], [], 0)
    assert ledger.whole.last == 7


def test_many_holes_take_bounded_room():
    assert len(fed([(seq, seq) for seq in range(1, 2000, 2)]).spans) == MAX_SPANS


class LongWay(Ledger):
    def _extend(self, arrival):
        return False


@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 1, 1, 1, 0, 2, -1, -99]),
            st.sampled_from([60, 60, 60, 0, -90, None]),
            st.sampled_from([None, None, None, None, "b"]),
            st.sampled_from([None, None, 1, 3]),
        ),
        min_size=10,
    )
)
def test_the_short_cut_for_the_next_number_changes_no_ledger(steps):
    quick, slow, seq, at_s = Ledger(), LongWay(), 0, 10_000
    for more, later_s, run, oldest_seq in steps:
        seq, at_s = max(seq + more, 1), at_s + (later_s or 0)
        for ledger in (quick, slow):
            ledger.add([Arrival(seq, run, oldest_seq, None if later_s is None else at_s)], [], 0)
        assert vars(quick) == vars(slow)
