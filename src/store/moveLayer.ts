// Builds one store over two, for a site that is leaving the first.
import * as Cause from "#effect/Cause"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Option from "#effect/Option"
import { tryDecode } from "../format/format.js"
import type { Secrets } from "../format/signing.js"
import { movingRecords } from "../move/movingRecords.js"
import { isOpened } from "../records/records.js"
import { revealed } from "../session/bundled.js"
import { badSetting } from "../session/refusals.js"
import { names } from "../session/reserved.js"
import { SessionConfigError } from "../session/SessionError.js"
import { same } from "../session/value.js"
import { checked, flag } from "../settings/reading.js"
import { servicesOver } from "./layer.js"
import { type SessionStore, Store, type UserSessions } from "./service.js"

/** Options for `layerMove`. */
export interface MoveOptions<A, E1, R1, E2, R2> {
  /** The engine as it was, with its own secret, serializer, namespace and cookie. */
  readonly from: Layer.Layer<SessionStore, E1, R1>
  /** One of our server engines. */
  readonly to: Layer.Layer<SessionStore | A, E2, R2>
  /** Opens both stores' sessions, but carries none over and starts new ones in `from`, as a rolling deploy needs. Default: false. */
  readonly paused?: boolean | undefined
}

const From = Context.Service<"MovingFrom", Store>("effect-session/MovingFrom")

/** Tests that a store's serializer gives back the library's own names, in which a move keeps its claims. */
const keepsOurNames = ({ records: { format } }: Store): boolean => {
  const data = { [names.claim]: { round: 1 } }
  try {
    const opened = tryDecode(format, format.encode(data, 0, undefined))
    return isOpened(opened) && same(opened.data[names.claim], data[names.claim])
  } catch {
    return false
  }
}

/** A mistyped `paused` would carry sessions away from the old nodes, so it gets more than a warning. */
const unknownIn = (options: object): SessionConfigError | undefined => {
  const unknown = Object.keys(options).find((name) => !["from", "to", "paused"].includes(name))
  return unknown === undefined ? undefined : badSetting(unknown, "is not an option of a move. Use from, to and paused.")
}

/** Has a bad setting's error say which of the two engines it is about. */
const naming = <A, E, R>(side: string, engine: Layer.Layer<A, E, R>): Layer.Layer<A, E | SessionConfigError, R> =>
  Layer.catchCause(engine, (cause) => {
    const error = Option.getOrUndefined(Cause.findErrorOption(cause))
    const failure: Effect.Effect<never, E | SessionConfigError> =
      error instanceof SessionConfigError
        ? Effect.fail(new SessionConfigError({ setting: error.setting, message: `In ${side}: ${error.message}` }))
        : Effect.failCause(cause)
    return Layer.effectContext<A, E | SessionConfigError, never>(failure)
  })

/** Why a pair of stores cannot be made safe, if it cannot. */
const refusalOf = (from: Store, to: Store): SessionConfigError | undefined => {
  if (from === to) return badSetting("from", "is the same Layer as to. Give each its own.")
  if (from.move !== undefined || to.move !== undefined) {
    return badSetting(from.move ? "from" : "to", "is itself a move. Finish one move before you begin the next.")
  }
  if (to.records.inCookies !== undefined) {
    return badSetting(
      "to",
      "keeps sessions in cookies, where parallel requests could not agree on one. Use a server engine."
    )
  }
  if (to.site !== undefined) {
    return badSetting("to", "is Django's, which would use a session before it had arrived. Use one of our own engines.")
  }
  if (keepsOurNames(to)) return undefined
  return badSetting("to", "has a serializer that drops or refuses names that start with _. Have it keep any name.")
}

/** The other store's secrets count as fallbacks, for the auth hashes, markers and tokens that were made with them. */
const secretsOf = ({ settings: first }: Store, { settings: second }: Store): Secrets => [
  ...first.secrets,
  ...second.secrets.filter((secret) => !first.secrets.some((known) => revealed(known) === revealed(secret)))
]

/**
 * Moves a site to another engine, namespace, secret or cookie, and logs nobody out. A session that is found only in
 * `from` is carried over when it is first used, and new ones start in `to`. It provides `UserSessions` if `to` does.
 *
 * @example
 * ```ts
 * import { SessionStore } from "effect-session"
 * import * as CookieStore from "effect-session/CookieStore"
 * import * as RedisStore from "effect-session/RedisStore"
 *
 * export const Sessions = SessionStore.layerMove({
 *   from: CookieStore.layer(),
 *   to: RedisStore.layer({ url: "redis://localhost" })
 * })
 * ```
 */
export const layerMove = <A, E1, R1, E2, R2>(
  options: MoveOptions<A, E1, R1, E2, R2>
): Layer.Layer<SessionStore | Extract<A, UserSessions>, E1 | E2 | SessionConfigError, R1 | R2> => {
  const services = Effect.gen(function* () {
    const [from, to] = [yield* From, yield* Store]
    const isPaused = yield* checked("paused", options.paused ?? false, flag)
    const refusal = unknownIn(options) ?? refusalOf(from, to)
    if (refusal !== undefined) return yield* refusal
    const [home, other] = isPaused ? [from, to] : [to, from]
    const settings = { ...home.settings, secrets: secretsOf(home, other) }
    const records = movingRecords(from, to, secretsOf(to, from), isPaused)
    // Django's users stay where they are, and its CSRF cookie is still checked, though new tokens use the session.
    const csrfCookie = from.csrfCookie && { ...from.csrfCookie, holdsSecret: isPaused && from.csrfCookie.holdsSecret }
    const move = { from, to, otherCookie: other.settings.cookie, isPaused }
    return yield* servicesOver({ ...to, settings, records }, { site: from.site, csrfCookie, move })
  })
  const layer = Layer.effectContext(services).pipe(
    Layer.provide(naming("to", options.to)),
    Layer.provide(Layer.provide(Layer.effect(From, Store), naming("from", options.from)))
  )
  return layer as Layer.Layer<SessionStore | Extract<A, UserSessions>, E1 | E2 | SessionConfigError, R1 | R2>
}
