"""The grid operator's tools: power bands, state estimation, disaggregation, forecasts and tariff design."""
