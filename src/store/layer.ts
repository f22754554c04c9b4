// Builds the store's Layer over an engine.
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import type * as Scope from "effect/Scope"
import { toCodec } from "../format/codec.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { type Format, sealedFormat } from "../format/format.js"
import { digest } from "../format/key.js"
import { signing } from "../format/signing.js"
import { currentTime, meter as makeMeter } from "#port/runtime"
import { makeCommit } from "../commit/commit.js"
import type { Driver, ListingDriver } from "../driver/driver.js"
import { makeGuard } from "../driver/call.js"
import type { StoreParts } from "../commit/parts.js"
import { load } from "../commit/load.js"
import type { Records } from "../records/records.js"
import { serverRecords } from "../records/serverRecords.js"
import { finishingAtShutdown } from "../commit/shutdown.js"
import { makeStore, type SessionStore, Store, Users, type UserSessions } from "./service.js"
import { type Defaults, type Options, resolveSettings, type Settings } from "../settings/settings.js"

/** What a family of engines has in common: ours, or Django's. */
export interface Preset {
  readonly defaults: Defaults
  readonly format: (settings: Settings) => Format
  readonly idOf: (settings: Settings) => (key: string) => string
}

/** The salt that ties signed text to its use and its namespace. */
export const saltOf = (use: "record" | "cookie", { namespace }: Settings): string =>
  `effect-session.${use}:${namespace ?? ""}:`

/** Signed records, compressed from 2 kB, filed under the digest of their key. */
export const standard: Preset = {
  defaults: "Standard",
  format: (settings) =>
    sealedFormat(
      toCodec(settings.serializer),
      signing(saltOf("record", settings), settings.secrets),
      2048,
      settings.limits.size
    ),
  idOf: ({ namespace }) => (namespace === undefined ? digest : (key) => digest(`${namespace}:${key}`))
}

/** Builds the store over any records. */
export const recordsLayer = <E, R>(
  options: Options,
  defaults: Defaults,
  makeRecords: (settings: Settings) => Effect.Effect<Records, E, R>
): Layer.Layer<SessionStore, E | SessionConfigError, Exclude<R, Scope.Scope>> =>
  Layer.effectContext(
    Effect.gen(function* () {
      const settings = yield* resolveSettings(options, defaults)
      const records = yield* makeRecords(settings)
      const now = yield* currentTime
      const meter = yield* makeMeter
      const parts: StoreParts = { settings, records, now, meter }
      // Finalizers run last to first, so commits finish before the records' connections close. The wait is two timeouts,
      // because a rotation makes two calls.
      const commit = yield* finishingAtShutdown(makeCommit(parts), 2 * settings.limits.timeout)
      const scope = yield* Effect.scope
      const store = makeStore({ ...parts, commit, scope, load: (key) => Effect.suspend(() => load(parts, key)) })
      const context = Context.make(Store, store)
      return records.index === undefined ? context : Context.add(context, Users, records.index)
    })
  )

/** The services that a layer over the driver `D` provides. */
export type Provided<D extends Driver> = D extends ListingDriver ? SessionStore | UserSessions : SessionStore

/** Builds the store over a driver. */
export const driverLayer = <D extends Driver, E, R>(
  options: Options,
  preset: Preset,
  makeDriver: (settings: Settings, format: Format) => Effect.Effect<D, E, R>
): Layer.Layer<Provided<D>, E | SessionConfigError, Exclude<R, Scope.Scope>> =>
  recordsLayer(options, preset.defaults, (settings) =>
    Effect.gen(function* () {
      const format = preset.format(settings)
      const driver = yield* makeDriver(settings, format)
      // Django saves with a plain UPDATE, so one of its slow requests would turn a marker back into a live session.
      const filing = { format, idOf: preset.idOf(settings), keepsMarkers: preset.defaults !== "Django" }
      return serverRecords(driver, yield* makeGuard(settings), filing, yield* currentTime)
    })
  ) as Layer.Layer<Provided<D>, E | SessionConfigError, Exclude<R, Scope.Scope>>
