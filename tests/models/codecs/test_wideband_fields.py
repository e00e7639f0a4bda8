from hypothesis import given
from hypothesis import strategies as st

from tf_edn.config.wideband import Wideband, at_budget
from tf_edn.limits import MAX_REPORT_BITS
from tf_edn.models.codecs.wideband.fields import Fields


@given(
    budgets=st.lists(st.integers(8, 40) | st.integers(8, MAX_REPORT_BITS), min_size=1, max_size=8, unique=True),
    anchor_bits=st.integers(0, 14),
    stage_bits=st.integers(6, 14),
)
def test_fields_add_up_to_each_budget_and_short_reports_are_prefixes(budgets, anchor_bits, stage_bits):
    layout = Fields.of(budgets, anchor_bits, Wideband(stage_bits=stage_bits))
    longest = layout.widths(budgets.index(max(budgets)))
    for at, bits in enumerate(budgets):
        fields = layout.widths(at)
        assert sum(fields) == bits and min(fields) >= 0 and layout.depths[at] >= 1
        assert fields[1:] == longest[1 : len(fields)]


def test_settings_are_listed_from_the_shortest_budget_and_the_last_repeats():
    budgets = [200, 20, 300, 50]
    assert [at_budget("abc", budgets, bits) for bits in budgets] == list("cacb")
    assert Wideband(search_widths=4, emphases=0.5) == Wideband(search_widths=[4], emphases=[0.5])
