"""A block diagram with repair. With crews above 0, it becomes rules with that many repair crews."""

from automaton import Element, Model, Parameter, Structure, as_model, k_of_n, series, standby

L = Parameter("L", 2e-4, "failure rate of a pump")
M = Parameter("M", 0.05, "repair rate")
START = Parameter("start", 0.98, "chance that the diesel starts")


def build(crews: int = 0) -> Model | Structure:
    pumps = [Element(f"pump {i}", rate=L, repair_rate=M) for i in (1, 2, 3)]
    grid = Element("grid", rate=1e-4, repair_rate=0.25)
    diesel = Element("diesel", rate=1e-3, repair_rate=M)
    valve = Element("valve", rate=1e-6, repair_rate=M)
    works = series(standby(grid, diesel, switch=START), k_of_n(2, *pumps), valve)
    station = Structure("Pump station", works=works)
    return as_model(station, crews=crews) if crews else station
