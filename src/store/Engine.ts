/**
 * Makes an engine of your own. You write a driver, which gets, inserts, replaces and removes encoded records, and
 * `layer` adds everything else. `Testing.conformance` checks the result.
 */
import type * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import type * as Scope from "effect/Scope"
import type { SessionConfigError } from "../session/SessionError.js"
import type { Driver } from "../driver/driver.js"
import { driverLayer, type Provided } from "./layer.js"
import { standard } from "./preset.js"
import type { Options } from "../settings/settings.js"

export type { StoredRecord } from "../session/found.js"
export type { Driver, ListingDriver, NewRecord } from "../driver/driver.js"
export type { Provided } from "./layer.js"

/**
 * Turns a driver into an engine, which provides `UserSessions` too if the driver can list.
 *
 * @example
 * ```ts
 * import type { Effect } from "effect"
 * import { Engine } from "effect-session"
 *
 * declare const connect: Effect.Effect<Engine.Driver>
 *
 * export const Sessions = Engine.layer(connect)
 * ```
 */
export const layer = <D extends Driver, E, R>(
  driver: Effect.Effect<D, E, R>,
  options: Options = {}
): Layer.Layer<Provided<D>, E | SessionConfigError, Exclude<R, Scope.Scope>> =>
  driverLayer(options, standard, () => driver)
