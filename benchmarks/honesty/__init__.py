"""Is the estimate within its band, or does mapest say that it is not? Plants that differ from their files."""

from benchmarks.honesty import battery, mechanical, pump, thermal
from benchmarks.honesty.scoring import Score, score

PLANTS = {
    bench.name: bench for bench in (pump.BENCH, thermal.BENCH, mechanical.BENCH, battery.BENCH, pump.CALM)
}

__all__ = ["PLANTS", "Score", "score"]
