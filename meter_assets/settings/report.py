"""Settings for the HTML report."""

from pydantic import Field

from meter_assets.settings.section import Section


class ReportSettings(Section):
    """What the report holds. These limits keep its size the same for any fleet."""

    lead_pages: int = Field(20, ge=0, le=500, description="Top leads that get a page of their own.")
    feeder_charts: int = Field(
        6, ge=0, le=100, description="Feeders that get charts: those that lose most, and those nearest their rating."
    )
    table_rows: int = Field(500, ge=1, le=10_000, description="Most rows in a table on a page.")
    csv_rows: int = Field(10_000, ge=1, description="Most leads in inspections.csv.")
