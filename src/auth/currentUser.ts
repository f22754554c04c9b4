// Who a request's user is, and what finding out does to a login that no longer holds.
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type { Secrets } from "../format/signing.js"
import { namedSlot } from "../session/bundled.js"
import { isOwnLogin, names, userIdOf } from "../session/reserved.js"
import type { SessionError } from "../session/SessionError.js"
import { dataOf, empty, outdated, type Session } from "../session/state.js"
import type { SessionData } from "../session/value.js"
import type { Reason } from "../commit/lostLogins.js"
import { Current, type RequestSession } from "../request/request.js"
import { latest } from "../request/poll.js"
import { checkAuthHash, secretFor } from "./authHash.js"
import { type Backend, BeforeUpgrade } from "./backend.js"
import { rehashed } from "./login.js"
import type { Directory, Vouched } from "./directory.js"

type Answer<User> = Effect.Effect<Option.Option<User>, SessionError>

const reported = namedSlot("reportedLosses", (): Set<Reason> => new Set())

/** Reports the loss of the login in `data`, once for a request however often that asks. */
export const reportLoss = (
  request: RequestSession,
  data: SessionData,
  reason: Reason,
  detail?: string
): Effect.Effect<void> => {
  if (request.slot(reported).has(reason)) return Effect.void
  request.slot(reported).add(reason)
  return request.store.reportLoss({ reason, userId: userIdOf(data), detail })
}

/** Tests for data that belongs to a user under their present password, by whichever backend. */
export const belongsTo =
  <User, E, R>(directory: Directory<User, E, R>, user: User, secrets: Secrets) =>
  (data: SessionData): boolean =>
    userIdOf(data) === directory.idOf(user) &&
    !directory.isForeign(data) &&
    checkAuthHash(data, secrets, directory.passwordOf(user, directory.backendOf(data))) !== "PasswordChanged"

/** By user id, the hashes that a request has replaced with stronger ones of the same password. */
const formerHashes = namedSlot("formerHashes", (): Map<string, string> => new Map())

/** Tests for data that belongs to a user under a hash which this request has upgraded. */
export const predatesUpgrade =
  <User, E, R>(directory: Directory<User, E, R>, request: RequestSession, userId: string) =>
  (data: SessionData): boolean => {
    const former = request.peek(formerHashes)?.get(userId)
    if (former === undefined || userIdOf(data) !== userId || directory.isForeign(data)) return false
    return secretFor(data, request.store.settings.secrets, former) >= 0
  }

/** Acts on what a backend has said of the login in `data`. */
const judge = <User, E, R>(
  directory: Directory<User, E, R>,
  request: RequestSession,
  data: SessionData,
  found: Vouched<User> | undefined
): Answer<User> => {
  const { secrets } = request.store.settings
  // Another fiber may have logged in or out during the look-up, and what was found then no longer applies.
  const change = (f: (session: Session) => Session): Effect.Effect<void, SessionError> =>
    request.modify((now) => [undefined, dataOf(now)[names.authHash] === data[names.authHash] ? f(now) : now])
  const passOver = (reason: Reason): Answer<User> => Effect.as(reportLoss(request, data, reason), Option.none())
  const end = (reason: Reason): Answer<User> => Effect.tap(passOver(reason), () => change(outdated))

  if (found === undefined) {
    // The user is gone. If they had no password, a later user who got the same id would have the same auth hash, and so
    // inherit this login. Such a login is ended now.
    const hasNoPassword = directory.knowsPasswords ? secretFor(data, secrets, "") >= 0 : isOwnLogin(data)
    return hasNoPassword ? end("UserMissing") : passOver("UserMissing")
  }
  if (found.impersonatorIsGone) return end("ImpersonatorGone")
  switch (checkAuthHash(data, secrets, found.password)) {
    case "Current":
      return Effect.succeedSome(found.user)
    case "NeedsRehash":
      return Effect.as(
        change((session) => rehashed(session, secrets, found.password)),
        Option.some(found.user)
      )
    case "PasswordChanged":
      return end(found.password.hash === "" ? "PasswordMissing" : "PasswordChanged")
    case "Unknown":
      return passOver("UnknownPassword")
  }
}

/** The request's user. A login from before a change of password is ended, and an old form of its hash is renewed. */
export const currentUser = <User, E, R>(
  directory: Directory<User, E, R>,
  request: RequestSession
): Effect.Effect<Option.Option<User>, E | SessionError, R> =>
  Effect.flatMap(request.get(), (session): Effect.Effect<Option.Option<User>, E | SessionError, R> => {
    const data = dataOf(session)
    if (userIdOf(data) === undefined) return Effect.succeedNone
    if (directory.isForeign(data)) return Effect.as(reportLoss(request, data, "OtherAuth"), Option.none())
    if (directory.backendOf(data) === undefined) {
      const detail = `The backend is ${JSON.stringify(String(data[names.backend]).slice(0, 200))}.`
      return Effect.as(reportLoss(request, data, "UnknownBackend", detail), Option.none())
    }
    return Effect.flatMap(directory.findFor(request, data), (found) => judge(directory, request, data, found))
  })

/**
 * Runs a backend's check of credentials. If that upgrades the hash of the user whom the request is logged in as, their
 * session follows, since their password is the same.
 */
export const followingUpgrade = <User, E, R, E2>(
  directory: Directory<User, E, R>,
  backend: Backend<User, E, R>,
  check: Effect.Effect<Option.Option<User>, E2, R>
): Effect.Effect<Option.Option<User>, E2, R> =>
  Effect.gen(function* () {
    let former: string | undefined
    const found = yield* Effect.provideService(check, BeforeUpgrade, (user) => {
      former = directory.passwordOf(user as User, backend).hash
    })
    const request = Option.getOrUndefined(yield* Effect.serviceOption(Current))
    if (former === undefined || request === undefined || Option.isNone(found)) return found
    const userId = directory.idOf(found.value)
    request.slot(formerHashes).set(userId, former)
    // Should the store be down, the request's next use of the session says so.
    const data = dataOf(yield* Effect.orElseSucceed(request.get(), () => empty))
    if (!predatesUpgrade(directory, request, userId)(data)) return found
    const { secrets } = request.store.settings
    const password = directory.passwordOf(found.value, directory.backendOf(data))
    directory.remember(request, { user: found.value, password })
    yield* Effect.ignore(request.modify((session) => [undefined, rehashed(session, secrets, password)]))
    return found
  })

/** Asks the store and the backend afresh whether the request's login has ended. It changes nothing. */
export const hasEnded = <User, E, R>(
  directory: Directory<User, E, R>,
  request: RequestSession
): Effect.Effect<boolean, E | SessionError, R> =>
  Effect.gen(function* () {
    const data = dataOf(yield* latest(request))
    const found = yield* directory.find(request.store, data)
    if (found === undefined || found.impersonatorIsGone) return true
    const verdict = checkAuthHash(data, request.store.settings.secrets, found.password)
    return verdict === "PasswordChanged" || verdict === "Unknown"
  })
