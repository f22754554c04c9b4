import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import type * as Scope from "effect/Scope"
import type { SessionConfigError, SessionStoreError } from "../../session/SessionError.js"
import { type Driver, withDeadline } from "../../store/driver.js"
import { driverLayer, standard } from "../../store/layer.js"
import type { SessionStore } from "../../store/SessionStore.js"
import { defaultTimeout, type Options as StoreOptions } from "../../settings/settings.js"
import { memcachedDriver } from "./memcached.js"
import { probe } from "../probe.js"

/** Where memcached is, and what the keys start with. */
export interface DriverOptions {
  /** Each as `host:port`, spelled the same in every process. */
  readonly servers: ReadonlyArray<string>
  /** Default: `session:`. */
  readonly prefix?: string | undefined
}

/** Options for `layer`. */
export interface Options extends StoreOptions, DriverOptions {}

const make = (
  { prefix = "session:", servers }: DriverOptions,
  timeout: number
): Effect.Effect<Driver, SessionConfigError, Scope.Scope> =>
  memcachedDriver({ servers, prefix, packing: withDeadline, flags: 0, timeout })

/** The driver alone, as a cache for `CachedSqlStore`; it starts even while memcached is down. */
export const driver = (options: DriverOptions): Effect.Effect<Driver, SessionConfigError, Scope.Scope> =>
  make(options, defaultTimeout)

/** Keeps sessions in memcached, until it restarts or evicts them. */
export const layer = (options: Options): Layer.Layer<SessionStore, SessionConfigError | SessionStoreError> =>
  driverLayer(options, standard, (settings) =>
    Effect.tap(make(options, settings.limits.timeout), (driver) => probe(driver, settings))
  )
