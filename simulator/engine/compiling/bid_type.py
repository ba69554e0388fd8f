"""`Bid` in compiled code. A hook may return a number on one path and a `Bid` on another, so the two must unify."""

from typing import Any

from numba import types
from numba.core import imputils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, models, register_model

from equilibrium.support.compiled import inline
from simulator.policies.interface import Bid


class BidType(types.NamedUniTuple):
    def __init__(self) -> None:
        super().__init__(types.float64, 2, Bid)

    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Integer | types.Float | types.Boolean) else None

    def unify(self, typing: Any, other: Any) -> Any:
        return self if self.can_convert_from(typing, other) else None


register_model(BidType)(models.UniTupleModel)
BID = BidType()


@imputils.lower_cast(types.Number, BidType)
@imputils.lower_cast(types.Boolean, BidType)
def _from_number(context: Any, builder: Any, number: Any, bid: Any, value: Any) -> Any:
    multiplier = context.cast(builder, value, number, types.float64)
    return context.make_tuple(builder, bid, [multiplier, context.get_constant(types.float64, 1.0)])


@intrinsic
def as_bid(typing: Any, answer: Any) -> Any:
    """A hook's answer as a `Bid`."""
    if isinstance(answer, types.BaseNamedTuple) and answer.instance_class is Bid:
        wanted = answer
    else:
        wanted = BID if typing.can_convert(answer, BID) else None
    return wanted and (wanted(wanted), lambda context, builder, signature, arguments: arguments[0])


@intrinsic
def _pair(typing: Any, multiplier: Any, probability: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_tuple(builder, BID, arguments)

    return BID(types.float64, types.float64), emit


@inline
def make_bid(multiplier: float, probability: float = 1.0) -> Bid:
    """Stands in for the class `Bid` in a policy's methods."""
    return _pair(multiplier, probability)
