/**
 * Sessions in memcached, for when losing one is cheap: a restart or an eviction logs its visitor out. `driver` puts
 * memcached in front of SQL instead.
 */
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import type * as Scope from "effect/Scope"
import { type SessionConfigError, SessionStoreError } from "../../session/SessionError.js"
import { type Driver, expiryFirst } from "../../driver/driver.js"
import { driverLayer } from "../../store/layer.js"
import { standard } from "../../store/preset.js"
import type { SessionStore } from "../../store/SessionStore.js"
import { storeTimeout } from "../../driver/call.js"
import type { Options as StoreOptions } from "../../settings/settings.js"
import { memcachedDriver, type MemcachedLayout, memcachedServers, type Server, spreadOver } from "./memcachedDriver.js"
import { recordSteps, runTogether } from "../../driver/trial.js"

/** Where memcached is, and what the keys start with. */
export interface DriverOptions {
  /** Each as `host:port`, spelled the same in every process. */
  readonly servers: ReadonlyArray<string>
  /** Default: `session:`. */
  readonly prefix?: string | undefined
}

/** Options for `layer`. */
export interface Options extends StoreOptions, DriverOptions {}

const layoutOf = ({ prefix = "session:", servers }: DriverOptions, timeout: number): MemcachedLayout => ({
  servers,
  prefix,
  packing: expiryFirst,
  flags: 0,
  timeout
})

/** The driver alone, as a cache for `CachedSqlStore`; it starts even while memcached is down. */
export const driver = (options: DriverOptions): Effect.Effect<Driver, SessionConfigError, Scope.Scope> =>
  Effect.flatMap(storeTimeout, (timeout) => memcachedDriver(layoutOf(options, timeout)))

const tryServer = ({ address, driver }: Server, timeout: number): Effect.Effect<void, SessionStoreError> =>
  Effect.mapError(
    runTogether(recordSteps(driver), timeout),
    ({ message, reason }) => new SessionStoreError({ reason, message: `${message} The server is ${address}.` })
  )

/**
 * Keeps sessions in memcached, until it restarts or evicts them. It fails at start-up unless every server works.
 *
 * @example
 * ```ts
 * import * as MemcachedStore from "effect-session/MemcachedStore"
 *
 * export const Sessions = MemcachedStore.layer({ servers: ["cache1:11211", "cache2:11211"] })
 * ```
 */
export const layer = (options: Options): Layer.Layer<SessionStore, SessionConfigError | SessionStoreError> =>
  driverLayer(options, standard, (settings) =>
    Effect.gen(function* () {
      const { timeout } = settings.limits
      const servers = yield* memcachedServers(layoutOf(options, timeout))
      yield* Effect.forEach(servers, (server) => tryServer(server, timeout), { concurrency: "unbounded" })
      return spreadOver(servers)
    })
  )
