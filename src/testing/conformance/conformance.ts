// The suite that every engine passes.
import type * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import type { SessionStore } from "../../store/SessionStore.js"
import { runCheck } from "./harness.js"
import { markerChecks } from "./markerChecks.js"
import { onceChecks } from "./onceChecks.js"
import { raceChecks } from "./raceChecks.js"
import { storageChecks } from "./storageChecks.js"
import { userChecks } from "./userChecks.js"

/** What the engine under test can do. */
export interface ConformanceOptions {
  /** Whether it keeps sessions on the server, rather than in the cookie. Default: true. */
  readonly server?: boolean | undefined
  /** Whether two builds of the layer see the same sessions, as two processes would. Default: true. */
  readonly shared?: boolean | undefined
  /** Whether it provides `UserSessions`. Default: false. */
  readonly users?: boolean | undefined
}

/** One test, for any runner; it dies with an assertion error if the engine is wrong. */
export interface Case {
  readonly name: string
  readonly test: Effect.Effect<void>
}

/**
 * The suite every engine passes. Run its cases one at a time, on a throwaway store, leaving settings to `Config`.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import * as MemoryStore from "effect-session/MemoryStore"
 * import * as Testing from "effect-session/Testing"
 *
 * const cases = Testing.conformance(MemoryStore.layer(), { shared: false, users: true })
 *
 * export const all = Effect.forEach(cases, ({ test }) => test)
 * ```
 */
export const conformance = <E>(
  layer: Layer.Layer<SessionStore, E>,
  { server = true, shared = true, users = false }: ConformanceOptions = {}
): ReadonlyArray<Case> =>
  [...storageChecks, ...raceChecks, ...markerChecks, ...onceChecks, ...userChecks]
    .filter(({ needs }) => needs === undefined || { server, shared: server && shared, users }[needs])
    .map((check) => ({ name: check.name, test: runCheck(check, layer, shared) }))
