// A change of password, which must leave its own session logged in however it is overlapped, repeated or cut short.
//
// The hash and the session cannot be written together. So the session is first told of the hash that is coming, and
// holds under either for a short while. A repeat of the request proves itself with the new password, and joins the first.
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { WrongPassword } from "#port/accountErrors"
import { Forbidden } from "#port/authErrors"
import { authHash, secretFor } from "../auth/authHash.js"
import { bindTo } from "../auth/login.js"
import { commitEarly } from "../request/earlyCommit.js"
import { Current, type RequestSession } from "../request/request.js"
import { impersonatorOf, names, userIdOf } from "../session/reserved.js"
import type { SessionError } from "../session/SessionError.js"
import { withTransitions } from "../session/state.js"
import { type Transition, type Write, write } from "../session/transition.js"
import type { SessionData } from "../session/value.js"
import { reveal } from "../settings/reading.js"
import type { Accounts, PasswordChange } from "./accountTypes.js"
import { Limits, note } from "./allowance.js"
import { deviceCookie, throttled } from "./devices.js"
import { followed } from "./doubleClick.js"
import { hashOf, keeperOf, namesOf, type People, replaceHash } from "./people.js"

type Changed<User, E, R> = ReturnType<Accounts<User, E, R>["changePassword"]>

/** How long, in milliseconds, a session holds under a hash that it has announced and not yet taken. */
const grace = 30_000

/** How many coming hashes a session keeps. Each of several overlapping requests announces one of its own. */
const maxComing = 4

/** Tells the stored session of a coming hash. It gives false if the session has moved, as when a repeat got there first. */
const announce = (request: RequestSession, hash: string): Effect.Effect<boolean, SessionError> => {
  const coming = authHash(request.store.settings.secrets, hash)
  const add: Write = {
    _tag: "Write",
    name: names.nextHashes,
    change: (earlier) => Option.some([...Option.toArray(earlier).flat(), coming].slice(-maxComing)),
    expiry: () => ({ after: grace })
  }
  return Effect.catch(Effect.as(commitEarly(request, { writes: [add] }), true), (error) =>
    error._tag === "SessionInterrupted" && error.retryable ? Effect.succeed(false) : Effect.fail(error)
  )
}

/** Ties the session to the user's new hash, under a new key, or joins the session that a repeat has already moved. */
const keepSession = <User, E, R>(
  people: People<User, E, R>,
  request: RequestSession,
  data: SessionData,
  user: User
): Effect.Effect<User, SessionError> =>
  Effect.gen(function* () {
    const { directory } = people
    const { secrets } = request.store.settings
    const password = directory.passwordOf(user, directory.backendOf(data))
    const joins = (found: SessionData): boolean =>
      userIdOf(found) === directory.idOf(user) && secretFor(found, secrets, password.hash ?? "") >= 0
    const transitions: ReadonlyArray<Transition> = [
      { _tag: "CycleKey", joins },
      ...bindTo(secrets, password),
      write(names.nextHashes, Option.none())
    ]
    yield* request.modify((session) => [undefined, withTransitions(session, transitions)])
    directory.remember(request, { user, password })
    yield* Effect.flatten(deviceCookie(people, request, user))
    return user
  })

/** Implements `changePassword`. */
export const changePassword = <User, E, R>(people: People<User, E, R>, change: PasswordChange): Changed<User, E, R> =>
  Effect.gen(function* () {
    const { auth, directory } = people
    const { current, key, password, within = "10 minutes", ...guard } = change
    const [request, limits] = [yield* Current, yield* Limits]
    const { store } = request
    const { data, hasMoved, key: sessionKey } = yield* followed(request)
    const hasBegun = note("change", sessionKey)

    const verify = (user: User, text: PasswordChange["current"]): Changed<User, E, R> =>
      Effect.gen(function* () {
        const keeper = yield* keeperOf(people, user)
        if (keeper === undefined) return yield* new Forbidden()
        const check = Effect.map(keeper.passwords.verify(user, reveal(text ?? "")), (isRight) =>
          isRight ? Option.some({ user }) : Option.none()
        )
        const verdict = yield* throttled(people, { key, names: namesOf(people, user) }, check)
        return Option.isSome(verdict) ? user : yield* new WrongPassword()
      })
    /** Goes on from a hash that another request has stored, if that is of the same new password. */
    const asRepeat = (user: User): Changed<User, E, R> =>
      Effect.andThen(verify(user, password), keepSession(people, request, data, user))

    if (sessionKey !== undefined && (yield* limits.has(hasBegun))) {
      const found = yield* directory.find(store, data)
      const hasChanged = hasMoved || secretFor(data, store.settings.secrets, found?.password.hash ?? "") < 0
      if (found !== undefined && hasChanged) return yield* asRepeat(found.user)
    }

    const user = yield* auth.requireUser(guard)
    const keeper = yield* keeperOf(people, user)
    if (keeper === undefined || impersonatorOf(data) !== undefined) return yield* new Forbidden()
    // Django marks a user who has no password with "!".
    if (/^(!|$)/.test(hashOf(people, user))) yield* auth.requireUser({ ...guard, within })
    else yield* verify(user, current)

    const hash = yield* keeper.passwords.hash(reveal(password))
    yield* limits.reserve(hasBegun)
    const { isStored, now } = (yield* announce(request, hash))
      ? yield* replaceHash(people, keeper, user, hash)
      : { isStored: false, now: Option.getOrUndefined(yield* keeper.getUser(directory.idOf(user))) }
    if (now === undefined) return yield* new Forbidden()
    return yield* isStored ? keepSession(people, request, data, now) : asRepeat(now)
  })
