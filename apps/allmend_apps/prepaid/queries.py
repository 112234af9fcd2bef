"""What the gateway tells about pre-paid tokens."""

from allmend_apps.paging import page
from allmend_apps.prepaid.rules import FACTORS, TABS
from allmend_apps.prepaid.state_pb2 import FactorList, Standing
from allmend_apps.registry.rules import METERS
from allmend_chain.modules import bank
from allmend_chain.state import View


def standing(state: View, address: str) -> Standing:
    """A meter's balance and debt."""
    METERS.require(state, address)
    return Standing(balance=bank.balance(state, address), debt=TABS.get_or_empty(state, address).debt)


def factors(state: View, start: int = 0) -> FactorList:
    """The factors that start on day `start` or later."""
    return FactorList(factors=page(FACTORS.between(state, start=start)))
