// Who a request's user is, and what finding out does to a login that no longer holds.
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type { Secrets } from "../format/signing.js"
import { isOwnLogin, names, userIdOf } from "../session/reserved.js"
import type { SessionError } from "../session/SessionError.js"
import { dataOf, outdated, type Session } from "../session/state.js"
import type { SessionData } from "../session/value.js"
import type { RequestSession } from "../request/request.js"
import { latest } from "../request/poll.js"
import { checkAuthHash, secretFor } from "./authHash.js"
import { rehashed } from "./login.js"
import type { Directory } from "./directory.js"

const unknownBackend = (name: unknown): string =>
  `A session was logged in by the backend ${JSON.stringify(String(name).slice(0, 200))}, which is not among this ` +
  "Auth's, so it counts as anonymous. Add that backend, or give its name to one of yours in `aliases`."

const unknownPassword =
  "A session was logged in by Django, and no backend here can check whether the password has changed since, so it " +
  "counts as anonymous. Use Django.modelBackend, or give Auth.make a passwordHash."

/** Tests for data that belongs to a user under their present password, by whichever backend. */
export const belongsTo =
  <User, E, R>(directory: Directory<User, E, R>, user: User, secrets: Secrets) =>
  (data: SessionData): boolean =>
    userIdOf(data) === directory.idOf(user) &&
    checkAuthHash(data, secrets, directory.passwordOf(user, directory.backendOf(data))) !== "PasswordChanged"

/** The request's user. A login from before a change of password is ended, and an old form of its hash is renewed. */
export const currentUser = <User, E, R>(
  directory: Directory<User, E, R>,
  request: RequestSession
): Effect.Effect<Option.Option<User>, E | SessionError, R> =>
  Effect.flatMap(request.get(), (session): Effect.Effect<Option.Option<User>, E | SessionError, R> => {
    const data = dataOf(session)
    if (userIdOf(data) === undefined) return Effect.succeedNone
    if (directory.backendOf(data) === undefined) {
      return Effect.as(directory.warnOnce(unknownBackend(data[names.backend])), Option.none())
    }
    const { secrets } = request.store.settings
    // Another fiber may have logged in or out during the look-up, and what was found then no longer applies.
    const change = (f: (session: Session) => Session): Effect.Effect<void, SessionError> =>
      request.modify((now) => [undefined, dataOf(now)[names.authHash] === data[names.authHash] ? f(now) : now])

    return Effect.flatMap(
      directory.findFor(request, data),
      (found): Effect.Effect<Option.Option<User>, SessionError> => {
        if (found === undefined) {
          // The user is gone. If they had no password, a later user who got the same id would have the same auth hash,
          // and so inherit this login. Such a login is ended now.
          const hasNoPassword = directory.knowsPasswords ? secretFor(data, secrets, "") >= 0 : isOwnLogin(data)
          return hasNoPassword ? Effect.as(change(outdated), Option.none()) : Effect.succeedNone
        }
        const user = Option.some(found.user)
        switch (checkAuthHash(data, secrets, found.password)) {
          case "Current":
            return Effect.succeed(user)
          case "NeedsRehash":
            return Effect.as(
              change((session) => rehashed(session, secrets, found.password)),
              user
            )
          case "PasswordChanged":
            return Effect.as(change(outdated), Option.none())
          case "Unknown":
            return Effect.as(directory.warnOnce(unknownPassword), Option.none())
        }
      }
    )
  })

/** Asks the store and the backend afresh whether the request's login has ended. It changes nothing. */
export const hasEnded = <User, E, R>(
  directory: Directory<User, E, R>,
  request: RequestSession
): Effect.Effect<boolean, E | SessionError, R> =>
  Effect.gen(function* () {
    const data = dataOf(yield* latest(request))
    const found = yield* directory.find(data)
    if (found === undefined) return true
    const verdict = checkAuthHash(data, request.store.settings.secrets, found.password)
    return verdict === "PasswordChanged" || verdict === "Unknown"
  })
