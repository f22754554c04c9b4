/**
 * What the session stores of this process do, as Effect Metrics. Any of Effect's exporters picks them up.
 */
import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"

const counter = (name: string, description: string): Metric.Metric.Counter<number> =>
  Metric.counter(`effect_session_${name}`, { description, incremental: true })

/** Counts sessions looked up. */
export const loads: Metric.Metric.Counter<number> = counter("loads", "Sessions looked up")

/** Counts records written, touches included. */
export const saves: Metric.Metric.Counter<number> = counter("saves", "Records written")

/** Counts writes that found the record changed or gone. */
export const conflicts: Metric.Metric.Counter<number> = counter("conflicts", "Writes that met another writer")

/** Counts requests that presented a key which opened no session. */
export const rejectedCookies: Metric.Metric.Counter<number> = counter("rejected_cookies", "Keys that opened nothing")

/** Counts store calls that failed or timed out. */
export const storeErrors: Metric.Metric.Counter<number> = counter("store_errors", "Store calls that failed")

/** Records how long store calls take, in milliseconds. */
export const storeLatency: Metric.Metric.Histogram<number> = Metric.histogram(
  "effect_session_store_latency_ms",
  MetricBoundaries.exponential({ start: 0.25, factor: 2, count: 16 }),
  "Duration of store calls"
)
