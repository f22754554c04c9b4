// Builds the store's Layer over an engine.
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import type * as Scope from "effect/Scope"
import type { SessionConfigError } from "../session/SessionError.js"
import type { Format } from "../format/format.js"
import { currentTime, meter as makeMeter, onLiveClock } from "#port/runtime"
import { makeCommit } from "../commit/commit.js"
import type { Driver, ListingDriver } from "../driver/driver.js"
import { safeDriver, StoreTimeout } from "../driver/call.js"
import { withoutTrial } from "../driver/trial.js"
import type { Commit, StoreParts } from "../commit/parts.js"
import { load } from "../commit/load.js"
import { makeReportLoss, type ReportLoss } from "../commit/lostLogins.js"
import type { Records } from "../records/records.js"
import { serverRecords } from "../records/serverRecords.js"
import type { Preset } from "./preset.js"
import { makeStore, type SessionStore, Store, SessionIndex, type UserSessions } from "./service.js"
import { type Options, resolveCheckAtStart, resolveSettings, type Settings } from "../settings/settings.js"

/**
 * Gives a `commit` that the scope waits for when it closes, for at most `millis`. A rotation that was cut short by its
 * connection closing would log its visitor out.
 */
const finishingAtShutdown = (commit: Commit, millis: number): Effect.Effect<Commit, never, Scope.Scope> => {
  let running = 0
  const drain = Effect.gen(function* () {
    for (let waited = 0; running > 0 && waited < millis; waited += 10) yield* onLiveClock(Effect.sleep(10))
  })
  const counted: Commit = (intent, client) =>
    Effect.suspend(() => {
      running++
      return Effect.flatMap(Effect.exit(commit(intent, client)), (exit) => {
        running--
        return exit
      })
    })
  return Effect.as(
    Effect.addFinalizer(() => drain),
    counted
  )
}

/** Makes the store's services from its parts. */
export const servicesOver = (
  parts: StoreParts,
  rest: Pick<Store, "site" | "csrfCookie" | "move">
): Effect.Effect<Context.Context<SessionStore>, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { records, settings } = parts
    // Finalizers run last to first, so commits finish before the records' connections close. The wait is two timeouts,
    // because a rotation makes two calls.
    const commit = yield* finishingAtShutdown(makeCommit(parts), 2 * settings.limits.timeout)
    const scope = yield* Effect.scope
    const context = Context.make(
      Store,
      makeStore({ ...parts, ...rest, commit, scope, load: (key) => load(parts, key) })
    )
    return records.index === undefined ? context : Context.add(context, SessionIndex, records.index)
  })

/** Builds the store over any records. */
export const recordsLayer = <E, R>(
  options: Options,
  preset: Preset,
  makeRecords: (settings: Settings, format: Format, reportLoss: ReportLoss) => Effect.Effect<Records, E, R>
): Layer.Layer<SessionStore, E | SessionConfigError, Exclude<R, Scope.Scope>> =>
  Layer.effectContext(
    Effect.gen(function* () {
      const settings = yield* resolveSettings(options, preset.defaults)
      const django = { site: preset.site, csrfCookie: preset.csrfCookie && (yield* preset.csrfCookie(settings)) }
      const now = yield* currentTime
      const meter = yield* makeMeter
      const reportLoss = makeReportLoss(meter, now)
      const records = yield* makeRecords(settings, preset.format(settings), reportLoss)
      return yield* servicesOver({ settings, records, now, meter, reportLoss }, { ...django, move: undefined })
    })
  )

/** The services that a layer over the driver `D` provides. */
export type Provided<D extends Driver> = D extends ListingDriver ? SessionStore | UserSessions : SessionStore

/** Builds the store over a driver. */
export const driverLayer = <D extends Driver, E, R>(
  options: Options,
  preset: Preset,
  makeDriver: (settings: Settings, format: Format, reportLoss: ReportLoss) => Effect.Effect<D, E, R>
): Layer.Layer<Provided<D>, E | SessionConfigError, Exclude<R, Scope.Scope>> =>
  recordsLayer(options, preset, (settings, format, reportLoss) =>
    Effect.gen(function* () {
      const open = Effect.provideService(
        makeDriver(settings, format, reportLoss),
        StoreTimeout,
        settings.limits.timeout
      )
      const driver = yield* (yield* resolveCheckAtStart(options.checkAtStart)) ? open : withoutTrial(open)
      const filing = { format, idOf: preset.idOf(settings), keepsMarkers: preset.keepsMarkers, policy: settings.expiry }
      return serverRecords(yield* safeDriver(driver, settings), filing, yield* currentTime)
    })
  ) as Layer.Layer<Provided<D>, E | SessionConfigError, Exclude<R, Scope.Scope>>
