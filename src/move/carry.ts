// Finds a session that may be in either store, and carries it over if it is still in the old one.
//
// No write spans two stores, so one request at a time carries a session, in four steps:
// 1. It puts a copy in the new store, with a claim on it. Nobody uses a claimed copy.
// 2. It reads the old record again, and writes that over the copy, as checked. If the old record has gone, the session
//    was carried over and ended while step 1 was on its way, and the copy is deleted.
// 3. It deletes the old record if that is unchanged. This step decides, and loses to any write or logout there.
// 4. It takes the claim off.
// Other requests wait, and take the claim over if its holder has stopped. So a crash or an outage at any step loses nothing.
import * as Effect from "#effect/Effect"
import { onLiveClock } from "#port/runtime"
import { contended, patienceOf } from "../commit/contention.js"
import type { StoreParts } from "../commit/parts.js"
import * as SessionMetrics from "../driver/SessionMetrics.js"
import { withFormerKeys } from "../format/formerKeys.js"
import { randomKey } from "../format/key.js"
import type { Secrets } from "../format/signing.js"
import { continuing } from "../records/handle.js"
import type { Dated } from "../records/records.js"
import type { Found, Stored } from "../session/found.js"
import type { LogLimit } from "../session/logLimit.js"
import { attempt, badData } from "../session/refusals.js"
import { names } from "../session/reserved.js"
import type { SessionError, SessionStoreError } from "../session/SessionError.js"
import { isPlain } from "../session/value.js"
import { isLiveSession, type OldRecords } from "./oldRecords.js"

/** The two stores of a move. */
export interface Move {
  readonly old: OldRecords
  readonly to: StoreParts
  /** The new store's secrets, and then the old one's. */
  readonly secrets: Secrets
  /** Whether the caller may carry a session over now. */
  readonly mayCarry: Effect.Effect<boolean>
  readonly mayLog: LogLimit
}

/** A session's key in each store. They differ only if the old one is a cookie. */
export interface Keys {
  readonly old: string
  readonly new: string
}

interface Claim {
  /** Random, so that no two claims have the same text. */
  readonly holder: string
  /** How many holders it has had. */
  readonly round: number
  /** Whether step 2 is done, after which the old record may have been deleted. */
  readonly isChecked: boolean
}

/** Gives the session once it has arrived, or `undefined` if the stores must be read again. */
type Carrying<E = SessionStoreError> = Effect.Effect<Stored | undefined, E>

const claimOn = (found: Found | undefined): Claim | undefined => {
  const claim = found?._tag === "Stored" ? found.data[names.claim] : undefined
  return isPlain(claim) ? (claim as unknown as Claim) : undefined
}

/** Tests whether what the new store gave is the whole answer. */
export const isSettled = (found: Found | undefined): boolean =>
  found !== undefined && found._tag !== "Unreadable" && claimOn(found) === undefined

/** A session as it stands, with a claim or with none. */
const withClaim = ({ to }: Move, { data, record, savedAt }: Stored, claim: Claim | undefined): Dated => {
  const { [names.claim]: _, ...rest } = data
  return {
    data: claim === undefined ? rest : { ...rest, [names.claim]: claim },
    savedAt: savedAt ?? to.now(),
    expiresAt: record.expiresAt
  }
}

/**
 * An old session as the new store is to have it. Its auth hash stays as it is, with the key that checks it, until a
 * request looks its user up. A new hash made here would bring back a login that a change of password had ended.
 */
const copyOf = (move: Move, session: Stored, claim: Claim | undefined): Dated =>
  withClaim(move, { ...session, data: withFormerKeys(continuing(session, session.data), move.secrets) }, claim)

/** Writes over a record of the new store, and counts the session. It is stale, so that its cookie is set again. */
const arrive = ({ to }: Move, base: Stored, next: Dated): Carrying<SessionError> =>
  Effect.map(to.records.replace(base, next), (arrived) => {
    if (arrived === undefined) return undefined
    to.meter(SessionMetrics.carried, 1)
    return { ...arrived, stale: true }
  })

/** Steps 2 to 4, for a copy that the caller has just put `claim` on. */
const complete = (move: Move, keys: Keys, claimed: Stored, claim: Claim): Carrying =>
  Effect.gen(function* () {
    const { old, to } = move
    let copy = claimed
    for (let attempts = 0; attempts < to.settings.limits.attempts; attempts++) {
      const session = yield* old.get(keys.old)
      // A claim that was already checked has been taken over, and its last holder got as far as step 3.
      let isDecided = session === undefined && claim.isChecked
      if (isLiveSession(to, session)) {
        const checked = yield* unlessRefused(
          to.records.replace(copy, copyOf(move, session, { ...claim, isChecked: true }))
        )
        if (checked === undefined) break
        copy = checked
        isDecided = yield* old.removeIfUnchanged(session)
      } else if (!isDecided) break
      if (isDecided) return yield* unlessRefused(arrive(move, copy, withClaim(move, copy, undefined)))
    }
    yield* to.records.removeIfUnchanged(copy)
    return undefined
  })

const unlessRefused = (write: Carrying<SessionError>): Carrying =>
  Effect.catch(write, (error) => (error._tag === "SessionStoreError" ? Effect.fail(error) : Effect.succeed(undefined)))

/** Carries a session over. It fails with a `SessionDataError`, and changes nothing, if the new store cannot hold it. */
const carry = (move: Move, keys: Keys, session: Stored, isInPlace: boolean): Carrying<SessionError> =>
  Effect.gen(function* () {
    const { old, to } = move
    if (old.format.hasHiddenValues?.(session.record.text)) {
      return yield* badData("Invalid", [], "has a name that is not text, which only a pickle can hold.")
    }
    if (isInPlace) {
      const next = copyOf(move, session, undefined)
      yield* attempt(() => to.records.format.encode(next.data, next.savedAt, undefined))
      return yield* arrive(move, session, next)
    }
    const claim: Claim = { holder: randomKey(), round: 1, isChecked: false }
    const claimed = yield* to.records.insert(keys.new, copyOf(move, session, claim), undefined)
    return claimed && (yield* complete(move, keys, claimed, claim))
  })

/** A session that the new store cannot hold goes on in the old one, so that none of its values is lost. */
const carryOrStay = (move: Move, keys: Keys, session: Stored, isInPlace: boolean): Carrying =>
  Effect.catch(Effect.uninterruptible(carry(move, keys, session, isInPlace)), (error): Carrying => {
    if (error._tag === "SessionStoreError") return Effect.fail(error)
    const line = `A session stays in the old store and will end with the move, as the new one cannot hold it. ${error.message}`
    return Effect.as(move.mayLog(line, move.to.now()) ? Effect.logWarning(line) : Effect.void, session)
  })

/** Waits for a claimed copy to change, and takes the claim over if it does not. */
const outwait = (move: Move, keys: Keys, copy: Stored, claim: Claim): Carrying =>
  Effect.gen(function* () {
    const { records } = move.to
    // Each holder is given longer than the last, or on a slow store the claim would go round for ever.
    const patience = claim.round * patienceOf(move.to)
    for (let waited = 0, pause = 2; waited < patience; waited += pause, pause = Math.min(2 * pause, 50)) {
      yield* onLiveClock(Effect.sleep(pause))
      if ((yield* records.get(keys.new))?.record.text !== copy.record.text) return undefined
    }
    const own: Claim = { ...claim, holder: randomKey(), round: claim.round + 1 }
    const takeOver = unlessRefused(records.replace(copy, withClaim(move, copy, own)))
    return yield* Effect.uninterruptible(
      Effect.flatMap(takeOver, (taken) => (taken ? complete(move, keys, taken, own) : Effect.succeed(undefined)))
    )
  })

/** Gives what a key leads to in either store, when the new one has just given `first`, which is not settled. */
export const find = (
  move: Move,
  keys: Keys,
  first: Found | undefined
): Effect.Effect<Found | undefined, SessionStoreError> =>
  Effect.gen(function* () {
    const { old, to } = move
    let inNew = first
    for (let attempts = 0; attempts < to.settings.limits.attempts; attempts++) {
      const inOld = yield* old.get(keys.old)
      const claim = claimOn(inNew)
      // Where only the secret or the serializer changes, the two stores have one record, which only the old can read.
      const isInPlace = inNew !== undefined && inNew.record.text === inOld?.record.text
      const isOnlyOld = inNew === undefined || isInPlace
      const isWaiting = isLiveSession(to, inOld) && (isOnlyOld || claim !== undefined)
      if (isWaiting && !(yield* move.mayCarry)) return inOld

      let session: Stored | undefined
      if (claim !== undefined && inNew?._tag === "Stored") session = yield* outwait(move, keys, inNew, claim)
      else if (isWaiting) session = yield* carryOrStay(move, keys, inOld, isInPlace)
      if (session !== undefined) return session

      // The session may have been carried over between the two reads, so no answer counts until the new store repeats it.
      const again = yield* to.records.get(keys.new)
      if (isSettled(again)) return again
      const isFinal = !isWaiting && claim === undefined && again?.record.text === inNew?.record.text
      if (isFinal) return isOnlyOld ? inOld : inNew
      inNew = again
    }
    return yield* contended(to)
  })
