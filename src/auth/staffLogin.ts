// An impersonation that replaced a member of staff's own login holds only for as long as that login would have.
//
// The session keeps a copy of the login, to check against their present password. It is listed under the customer, where
// revoking the member of staff would miss it. So it also has an anchor: a record under their id, which no browser can
// open and no listing shows. A revocation deletes the anchor like any of their sessions.
import * as Effect from "#effect/Effect"
import { intentToTouch } from "../commit/intent.js"
import { follow } from "../commit/load.js"
import { noClient } from "../commit/parts.js"
import { createAt } from "../commit/write.js"
import { randomKey } from "../format/key.js"
import { nextKey } from "../records/marker.js"
import type { RequestSession } from "../request/request.js"
import { sliding, touchIsDue } from "../session/expiry.js"
import { impersonatorOf, names, userIdOf } from "../session/reserved.js"
import { type SessionError, SessionInterrupted, type SessionStoreError } from "../session/SessionError.js"
import { dataOf, fromFound, stateOf } from "../session/state.js"
import { isPlain, type SessionData } from "../session/value.js"
import type { Store } from "../store/service.js"

const loginNames = [
  names.auth,
  names.userId,
  names.backend,
  names.authHash,
  names.borrowed,
  names.handle,
  names.started
]

/** An anchor's key is derived from this, a nonce and the secret, so that a copy of the store does not give it. */
const anchorSeed = "anchor"

/** The login that an impersonated session began from, if it has one. */
export const staffLoginOf = (data: SessionData): SessionData | undefined => {
  const login = data[names.staff]
  return isPlain(login) ? login : undefined
}

/** Gives the login that an impersonation is about to replace, if that is the impersonator's own, and anchors it. */
export const keepStaffLogin = (
  request: RequestSession,
  impersonator: string
): Effect.Effect<SessionData | undefined, SessionError> =>
  Effect.gen(function* () {
    const { store } = request
    const session = yield* request.get()
    const data = dataOf(session)
    if (impersonatorOf(data) === impersonator) return staffLoginOf(data)
    if (impersonatorOf(data) !== undefined || userIdOf(data) !== impersonator) return undefined
    const login = Object.fromEntries(loginNames.filter((name) => name in data).map((name) => [name, data[name]]))
    if (store.records.index === undefined || store.records.index.isPartial) return login

    const nonce = randomKey()
    yield* createAt(store, nextKey(store.settings.secrets[0], anchorSeed, nonce), { ...login, [names.anchor]: true })
    // A revocation that came before the anchor has missed it, but has ended the session.
    const { base } = stateOf(session)
    const isRevoked = base?._tag === "Stored" && (yield* store.load(base.key)) === undefined
    return isRevoked ? yield* new SessionInterrupted({ reason: "Ended" }) : { ...login, [names.anchor]: nonce }
  })

/** Tests that a kept login's anchor is still there, if it had one, and extends it as its session is used. */
export const isAnchored = (store: Store, login: SessionData): Effect.Effect<boolean, SessionStoreError> =>
  Effect.gen(function* () {
    const nonce = login[names.anchor]
    if (typeof nonce !== "string") return true
    const anchor = yield* follow(store, { key: anchorSeed, nonce })
    if (anchor?._tag !== "Stored") return false
    const policy = sliding(store.settings.expiry)
    if (touchIsDue(anchor, policy, store.now(), anchor.record.expiresAt)) {
      const touch = store.commit(intentToTouch(fromFound(anchor), policy, store.now()), noClient)
      yield* Effect.ignore(Effect.uninterruptible(touch))
    }
    return true
  })
