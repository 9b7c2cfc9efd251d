import pytest

HEADER = (
    "id,type,end,netting_set,pay_currency,pay_notional,pay_rate,pay_index,pay_spread,"
    "receive_currency,receive_notional,receive_rate,receive_index,frequency,reset"
)


@pytest.fixture
def five_trades(write):
    return write(
        "five.csv",
        f"""{HEADER}
fx_forward,fx_forward,5Y,fx_forward,EUR,7.5e6,,,,USD,1e7,,,,
fx_call,fx_option,5Y,fx_call,EUR,7.5e6,,,,USD,1e7,,,,
xccy_fixed,swap,5Y,xccy_fixed,EUR,8e6,2%,,,USD,1e7,3.6%,,1Y,
xccy_float,swap,5Y,xccy_float,EUR,8e6,,term,-0.2%,USD,1e7,,term,1Y,
xccy_reset,swap,5Y,xccy_reset,EUR,8e6,,term,-0.2%,USD,,,term,1Y,receive""",
    )
