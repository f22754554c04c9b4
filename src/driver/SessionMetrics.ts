/**
 * What the session stores of this process do, as Effect Metrics. Any of Effect's exporters picks them up.
 */
import * as Metric from "#effect/Metric"

// The types are left to inference, because the two versions of Effect give them different names.

/** Counts sessions looked up. */
export const loads = Metric.counter("effect_session_loads", { description: "Sessions looked up", incremental: true })

/** Counts records written, touches included. */
export const saves = Metric.counter("effect_session_saves", { description: "Records written", incremental: true })

/** Counts writes that found the record changed or gone. */
export const conflicts = Metric.counter("effect_session_conflicts", {
  description: "Writes that met another writer",
  incremental: true
})

/** Counts requests that presented a key which opened no session. */
export const rejectedCookies = Metric.counter("effect_session_rejected_cookies", {
  description: "Keys that opened nothing",
  incremental: true
})

/** Counts, by reason, the logins that the library ended or passed over without the application asking. */
export const lostLogins = Metric.frequency("effect_session_lost_logins", {
  description: "Logins ended or passed over, by reason"
})

/** Counts the sessions that `SessionStore.layerMove` has carried over. */
export const carried = Metric.counter("effect_session_carried", {
  description: "Sessions carried over by a move",
  incremental: true
})

/** Counts store calls that failed or timed out. */
export const storeErrors = Metric.counter("effect_session_store_errors", {
  description: "Store calls that failed",
  incremental: true
})

/** Records how long store calls take, in milliseconds. */
export const storeLatency = Metric.histogram("effect_session_store_latency_ms", {
  boundaries: Metric.exponentialBoundaries({ start: 0.25, factor: 2, count: 16 }),
  description: "Duration of store calls"
})
