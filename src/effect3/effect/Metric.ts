import { histogram as make, type Metric } from "effect/Metric"
import type { MetricBoundaries } from "effect/MetricBoundaries"

export * from "effect/Metric"
export { exponential as exponentialBoundaries } from "effect/MetricBoundaries"

export const histogram = (
  name: string,
  options: { readonly boundaries: MetricBoundaries; readonly description: string }
): Metric.Histogram<number> => make(name, options.boundaries, options.description)
