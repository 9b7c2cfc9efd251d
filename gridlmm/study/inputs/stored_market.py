"""Today's market as a stored study had it, from its saved model."""

from dataclasses import replace

from gridlmm.products import Context
from gridlmm.products.context import ForeignMarket
from gridlmm.settings import Currency, Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.foreign_markets import ForeignCurrency, about, own_point, price_history
from gridlmm.study.inputs.todays_market import given_fixings, tenor_of


def stored_market(saved: SavedModel, point: Settings, inputs: InputFiles) -> Context:
    """Only the fixings and the histories of exchange rates are read again, from the files that `point` names."""
    home, foreign = _in_one_currency(saved, point, inputs), {}
    for code, each in saved.foreign.items():
        given, own_inputs = point.currencies.get(code) or Currency(), inputs.of_currency(code)
        with about(code):
            own = ForeignCurrency(own_point(point, code, given), given.fx, each.model)
            context = replace(_in_one_currency(each.model, own.point, own_inputs), currency=code)
            foreign[code] = ForeignMarket(context, each.spot, price_history(code, own, home, own_inputs))
    return replace(home, foreign=foreign)


def _in_one_currency(saved: SavedModel, point: Settings, inputs: InputFiles) -> Context:
    fixings = given_fixings(point, inputs)
    tenor = tenor_of("model.tenor", saved.tenor)
    return Context(saved.clock, saved.curve, saved.discount_curve, fixings, tenor, saved.index_curves, saved.currency)
