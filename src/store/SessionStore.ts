/**
 * Sessions outside a request: create, load, save and delete them by key, and clear the expired ones. Every engine's
 * Layer provides the `SessionStore` service that these functions need. In a handler, use `CurrentSession` instead.
 */
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Option from "#effect/Option"
import type * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import * as Stream from "#effect/Stream"
import { attempt, badData } from "../session/refusals.js"
import type { SessionError, SessionStoreError } from "../session/SessionError.js"
import { tryDecode } from "../format/format.js"
import { intentToSave } from "../commit/intent.js"
import { checkRepeats } from "../session/copy.js"
import { entriesOf } from "../session/field.js"
import * as Session from "../session/Session.js"
import { fromFound, stateOf } from "../session/state.js"
import type { SessionData } from "../session/value.js"
import { reveal } from "../settings/reading.js"
import { isOpened } from "../records/records.js"
import { unreadable } from "../commit/lostLogins.js"
import { noClient } from "../commit/parts.js"
import { type SessionStore, Store } from "./service.js"

export { layerMove, type MoveOptions } from "./moveLayer.js"
export { SessionStore } from "./service.js"
export type { Options, Settings } from "../settings/settings.js"

/** A session key; text from a client is safe to pass as it is. */
export type Key = string | Redacted.Redacted<string>

/**
 * Stores data under a new key. For typed fields, give it a session that was built on `Session.empty`.
 *
 * @example
 * ```ts
 * import { Effect, Schema } from "effect"
 * import { Session, SessionStore } from "effect-session"
 * import * as MemoryStore from "effect-session/MemoryStore"
 *
 * const SeenAt = Session.field("seen_at", Schema.Date)
 *
 * export const program = Effect.gen(function* () {
 *   const plain = yield* SessionStore.create({ theme: "dark" })
 *   const typed = yield* SessionStore.create(Session.set(Session.empty, SeenAt, new Date()))
 *   return [plain.key, typed.key]
 * }).pipe(Effect.provide(MemoryStore.layer()))
 * ```
 */
export const create = (
  data: Session.NamedValues | Session.Session = {}
): Effect.Effect<Session.Saved, SessionError, SessionStore> =>
  Effect.flatMap(
    attempt(() => (Session.isSession(data) ? unstored(data) : Session.merge(Session.empty, data))),
    save
  ) as Effect.Effect<Session.Saved, SessionError, SessionStore>

// A second key for a stored session would either copy its login or drop it unasked.
const unstored = (session: Session.Session): Session.Session => {
  const { base, flush } = stateOf(session)
  if (base === undefined && flush === undefined) return session
  throw badData("Invalid", [], "has been stored or flushed, so it cannot be created. Give it to SessionStore.save.")
}

/** Finds a live session. */
export const load = (key: Key): Effect.Effect<Option.Option<Session.Saved>, SessionStoreError, SessionStore> =>
  Effect.flatMap(Store, (store) =>
    Effect.map(store.load(reveal(key)), (found) =>
      found === undefined || found._tag === "Moved" ? Option.none() : Option.some(fromFound(found) as Session.Saved)
    )
  )

/** Commits a session's transitions and extends it, giving the session as stored, or an empty one after a flush. */
export const save = (session: Session.Session): Effect.Effect<Session.Session, SessionError, SessionStore> =>
  Effect.flatMap(Store, (store): Effect.Effect<Session.Session, SessionError> => {
    const { base } = stateOf(session)
    if (base?._tag === "Unreadable" && session.status !== "Flushed") {
      return Effect.fail(base.problem ?? badData("Invalid", [], "has a bad signature. Check the secret, or flush it."))
    }
    // Unlike a request, an explicit save stores even a new session that is empty.
    const committed = Effect.uninterruptible(store.commit(intentToSave(Session.markModified(session)), noClient))
    return Effect.map(committed, (result) => (result._tag === "Saved" ? fromFound(result.stored) : Session.empty))
  })

/** Tests whether a key opens a live session. */
export const exists = (key: Key): Effect.Effect<boolean, SessionStoreError, SessionStore> =>
  Effect.map(load(key), Option.isSome)

/** Ends a session; an unknown key is no error. */
const delete_ = (key: Key): Effect.Effect<void, SessionStoreError, SessionStore> =>
  Effect.flatMap(Store, ({ records }) => Effect.asVoid(records.remove(reveal(key))))
export { delete_ as delete }

/** Deletes expired sessions in bounded batches and counts them; engines whose entries expire unaided count 0. */
export const clearExpired: Effect.Effect<number, SessionStoreError, SessionStore> = Effect.flatMap(Store, (store) =>
  Stream.runSum(store.records.clearExpired(store.now()))
)

/** Runs `clearExpired` at once and then on a schedule (default: about hourly), logging failures and carrying on. */
export const layerCleanup = (
  schedule: Schedule.Schedule<unknown> = Schedule.jittered(Schedule.spaced("1 hour"))
): Layer.Layer<never, never, SessionStore> =>
  clearExpired.pipe(
    Effect.catch((error) => Effect.logWarning(`Expired sessions stay until the next sweep. ${error.message}`)),
    Effect.repeat(schedule),
    Effect.interruptible,
    Effect.forkScoped,
    Layer.effectDiscard
  )

/** Gives the text this store would keep for some data. */
export const encode = (data: Session.NamedValues): Effect.Effect<string, SessionError, SessionStore> =>
  Effect.flatMap(Store, ({ now, records }) =>
    attempt(() => {
      checkRepeats(data, [])
      return records.format.encode(Object.fromEntries(entriesOf(data)), now(), undefined)
    })
  )

/** Reads stored text, reserved names included; text that does not verify or decode is empty, with a warning. */
export const decode = (text: string): Effect.Effect<SessionData, never, SessionStore> =>
  Effect.flatMap(Store, ({ records, reportLoss }) => {
    const opened = tryDecode(records.format, text)
    return isOpened(opened) ? Effect.succeed(opened.data) : Effect.as(reportLoss(unreadable(opened)), {})
  })
