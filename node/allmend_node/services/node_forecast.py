"""The price forecast, in the shape that evcc reads."""

from datetime import UTC, datetime
from typing import Literal

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from allmend_apps.calendar import SLOT_SECONDS, Calendar
from allmend_chain.errors import AllmendError
from allmend_node.meter_node.control.market import Market
from allmend_node.meter_node.forecast import PriceForecast
from allmend_node.meter_node.node import Node


class Rate(BaseModel):
    start: datetime
    end: datetime
    value: float = Field(description="In the community's currency per kWh; with VAT when buying")


def forecast_routes(node: Node) -> APIRouter:
    routes, config, forecast = APIRouter(tags=["household"]), node.config, None
    if node.agent and "tariffs" in node.agent.charter.apps:
        calendar = Calendar(node.agent.charter.zone)
        forecast = PriceForecast(
            Market(config.gateways, config.timeout_seconds, calendar, config.control.patience_seconds)
        )

    @routes.get("/forecast", responses={404: {"description": "No prices"}, 503: {"description": "Not known yet"}})
    def prices_ahead(side: Literal["buy", "sell"] = "buy") -> list[Rate]:
        if forecast is None:
            raise HTTPException(404, "the node has no gateway, or the community publishes no prices")
        if (now := node.clock.now()) is None:
            raise HTTPException(503, "the time is not known yet")
        try:
            prices = forecast.ahead(now)
        except AllmendError as error:
            raise HTTPException(503, str(error)) from None
        return [
            Rate(
                start=datetime.fromtimestamp(price.slot, UTC),
                end=datetime.fromtimestamp(price.slot + SLOT_SECONDS, UTC),
                value=getattr(price, side),
            )
            for price in prices
        ]

    return routes
