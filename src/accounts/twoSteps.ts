// A login in one step, or in two: a password, and then a code that the application checks.
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { NoPendingLogin, type TooManyAttempts, WrongCode } from "#port/accountErrors"
import { onLiveClock } from "#port/runtime"
import { authHash, secretFor } from "../auth/authHash.js"
import type { LoginOptions } from "../auth/authTypes.js"
import { loginOf } from "../commit/intent.js"
import { randomKey } from "../format/key.js"
import { apply } from "../request/CurrentSession.js"
import { Current } from "../request/request.js"
import { copy } from "../session/copy.js"
import { encodeOverride } from "../session/expiry.js"
import { attempt } from "../session/refusals.js"
import { names, userIdOf } from "../session/reserved.js"
import { type SessionError, SessionStoreError } from "../session/SessionError.js"
import { dataOf, outdated, type Session, withTransitions } from "../session/state.js"
import { type Login, type Transition, write } from "../session/transition.js"
import { isPlain, type SessionData, withoutUndefined } from "../session/value.js"
import type { Store } from "../store/service.js"
import type { Accounts } from "./accountTypes.js"
import { giveBack, Limits, note, reserve, spend } from "./allowance.js"
import { deviceCookie } from "./devices.js"
import { followed, repeatWindow } from "./doubleClick.js"
import type { People } from "./people.js"

type Steps<User, E, R, L> = Pick<Accounts<User, E, R, L>, "login" | "beginLogin" | "pendingUser" | "finishLogin">

/** A login that waits for its code. It has a login's reserved names, and these. */
interface Pending extends SessionData {
  readonly nonce: string
  readonly device?: LoginOptions<unknown>["device"]
  /** The session's expiry in its stored form, which is `null` for the default. */
  readonly expiry?: unknown
  /** It is kept for a moment after its code was accepted, for the second request of a double click. */
  readonly isFinished?: boolean
}

/** How long a user has to give their code, in milliseconds. */
const pendingLife = 5 * 60_000

const storing = (pending: Pending, millis: number): Transition => ({
  ...write(names.pending, Option.some(pending)),
  expiry: () => ({ after: millis })
})

const pendingIn = (data: SessionData): Pending | undefined => {
  const pending = data[names.pending]
  return isPlain(pending) ? (pending as Pending) : undefined
}

/** Amends the login that a session is about to commit. */
const amended = (session: Session, amend: (login: Login) => Partial<Login>): Session => {
  const login = loginOf(session)
  return login === undefined ? session : withTransitions(session, [{ ...login, ...amend(login) }])
}

/** Runs an effect while other requests with the same code wait, on any node. A holder that has crashed is waited out. */
const withCodeHeld = <A, E, R>(
  limits: Limits,
  id: unknown,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E | SessionError, R> =>
  Effect.gen(function* () {
    for (let waited = 0; waited < repeatWindow + 5000; waited += 50) {
      // A code that has been used up must be noted as accepted, even if the client has left by then.
      const result = yield* Effect.uninterruptible(
        Effect.flatMap(limits.reserve(note("checking", id)), (turn) =>
          turn.isGranted ? Effect.ensuring(Effect.asSome(effect), giveBack(limits, [turn])) : Effect.succeedNone
        )
      )
      if (Option.isSome(result)) return result.value
      yield* onLiveClock(Effect.sleep(50))
    }
    return yield* new SessionStoreError({
      reason: "Contention",
      message: "Another request is still checking this code."
    })
  })

/** Builds the calls that log a user in. */
export const stepsFor = <User, E, R, L>(people: People<User, E, R, L>): Steps<User, E, R, L> => {
  const { auth, directory } = people
  type Self = Steps<User, E, R, L>

  const logIn = (options: LoginOptions<User>, expiry: unknown): ReturnType<Self["login"]> =>
    Effect.gen(function* () {
      yield* auth.login(options)
      const sendCookie = yield* deviceCookie(people, yield* Current, options.user)
      const writes = expiry === undefined ? [] : [write(names.expiry, Option.fromNullishOr(expiry))]
      yield* apply((session) =>
        amended(withTransitions(session, writes), ({ afterwards }) => ({
          afterwards: Effect.andThen(afterwards, sendCookie)
        }))
      )
    })

  const login: Self["login"] = ({ backend, device, expiry, user }) =>
    Effect.flatMap(
      attempt(() => encodeOverride(expiry)),
      (stored) => logIn({ backend, device, user }, stored)
    )

  const beginLogin: Self["beginLogin"] = ({ backend: name, device, expiry, user }) =>
    Effect.gen(function* () {
      const backend = yield* directory.vouching(name)
      const { secrets } = (yield* Current).store.settings
      const userId = directory.idOf(user)
      // A password that is sent twice shares the first one's key, and never a key that has been logged in.
      const owns = (data: SessionData): boolean => {
        const pending = pendingIn(data)
        return userIdOf(data) === undefined && pending !== undefined && userIdOf(pending) === userId
      }
      yield* apply((session) => {
        const fields = {
          [names.auth]: directory.name,
          [names.userId]: userId,
          [names.backend]: backend.name,
          [names.authHash]: authHash(secrets, directory.passwordOf(user, backend).hash ?? ""),
          nonce: randomKey(),
          device,
          expiry: encodeOverride(expiry)
        }
        const pending = copy(withoutUndefined(fields, [names.pending]), [names.pending]) as Pending
        const data = dataOf(session)
        const isAnothers = (userIdOf(data) ?? userId) !== userId && !directory.isForeign(data)
        return withTransitions(isAnothers ? outdated(session) : session, [
          { _tag: "Login", owns, isLimited: false, afterwards: Effect.void },
          storing(pending, pendingLife)
        ])
      })
    })

  /** The user of a pending login, while they are active and have the password that began it. */
  const userFor = (store: Store, pending: Pending | undefined): Effect.Effect<User | undefined, E | SessionError, R> =>
    Effect.map(directory.find(store, pending ?? {}), (found) =>
      found && pending && secretFor(pending, store.settings.secrets, found.password.hash ?? "") >= 0
        ? found.user
        : undefined
    )

  const pendingUser: Self["pendingUser"] = Effect.gen(function* () {
    const request = yield* Current
    const pending = pendingIn(dataOf(yield* request.get()))
    return Option.fromNullishOr(pending?.isFinished ? undefined : yield* userFor(request.store, pending))
  })

  /** Checks a code under the throttle. One that has just been accepted for this login passes without being checked again. */
  const checkCode = <E1, R1>(
    limits: Limits,
    pending: Pending,
    code: string,
    check: Effect.Effect<boolean, E1, R1>
  ): Effect.Effect<boolean, E1 | TooManyAttempts | SessionError, R1> => {
    const accepted = note("accepted", pending.nonce, code)
    const verdict = Effect.gen(function* () {
      if (yield* limits.has(accepted)) return Option.some(code)
      if (pending.isFinished || (yield* check) !== true) return Option.none()
      return yield* Effect.as(Effect.ignore(limits.reserve(accepted)), Option.some(code))
    })
    const tries = reserve(limits, [limits.counter("code", directory.name, userIdOf(pending))])
    const tried = Effect.flatMap(tries, (reservations) => spend(limits, reservations, verdict))
    return Effect.map(withCodeHeld(limits, accepted.id, tried), Option.isSome)
  }

  const finishLogin: Self["finishLogin"] = (code, check) =>
    Effect.gen(function* () {
      const request = yield* Current
      const { data, hasMoved } = yield* followed(request)
      const pending = pendingIn(data)
      const user = !hasMoved || pending?.isFinished ? yield* userFor(request.store, pending) : undefined
      if (pending === undefined || user === undefined) return yield* new NoPendingLogin()

      const isRight = yield* checkCode(
        yield* Limits,
        pending,
        code,
        Effect.suspend(() => check(user, code))
      )
      if (!isRight) return yield* pending.isFinished ? new NoPendingLogin() : new WrongCode()
      yield* logIn({ user, backend: String(pending[names.backend]), device: pending.device }, pending.expiry)
      yield* apply((session) => withTransitions(session, [storing({ ...pending, isFinished: true }, repeatWindow)]))
      // A logout meanwhile has ended the pending login. Without markers, that cannot be told from a double click.
      const needs = (data: SessionData): boolean => pendingIn(data)?.nonce === pending.nonce
      if (request.store.records.keepsMarkers) yield* apply((session) => amended(session, () => ({ needs })))
      return user
    })

  return { login, beginLogin, pendingUser, finishLogin }
}
