/**
 * Logging in and out, for your own type of user. `make` takes the backends that can tell who a user is, and gives the
 * effects that a site needs: `authenticate`, `login`, `logout`, `getUser` and the guards.
 *
 * @example
 * ```ts
 * import { Effect, Option } from "effect"
 * import { Auth, Password } from "effect-session"
 *
 * export interface User {
 *   readonly id: number
 *   readonly hash: string
 * }
 * declare const findByUsername: (name: string) => Effect.Effect<Option.Option<User>>
 * declare const findById: (id: string) => Effect.Effect<Option.Option<User>>
 *
 * const auth = Auth.make({
 *   backends: [Password.backend({ findByUsername, findById, passwordHash: (user) => user.hash })],
 *   id: (user) => user.id
 * })
 *
 * export const logIn = (username: string, password: string) =>
 *   Effect.gen(function* () {
 *     const found = yield* auth.authenticate({ username, password })
 *     if (Option.isSome(found)) yield* auth.login(found.value)
 *     return Option.isSome(found)
 *   })
 * ```
 */
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { PermissionDenied } from "#port/authErrors"
import { badSetting } from "../session/refusals.js"
import { impersonatorOf, userIdOf } from "../session/reserved.js"
import type { SessionError } from "../session/SessionError.js"
import { cycleKey } from "../session/Session.js"
import { dataOf, type Session, stateOf, withTransitions } from "../session/state.js"
import type { SessionData } from "../session/value.js"
import * as CurrentSession from "../request/CurrentSession.js"
import { Current } from "../request/request.js"
import { pollUntil } from "../request/poll.js"
import { handleOf, lineageOf } from "../records/handle.js"
import { followAll } from "../commit/load.js"
import { failIfPartial, revokeOwned } from "../commit/revoke.js"
import type { Stored } from "../session/found.js"
import { indexOf, SessionIndex } from "../store/service.js"
import * as UserSessions from "../store/UserSessions.js"
import type { Auth, Event, GuardOptions, Options } from "./authTypes.js"
import { type Backend, scrub, warnOfMisfit } from "./backend.js"
import { rotateSecret } from "../csrf/csrfCookie.js"
import { belongsTo, currentUser, followingUpgrade, hasEnded, predatesUpgrade, reportLoss } from "./currentUser.js"
import { guarded } from "./requireUser.js"
import { limitedTo, unlimited } from "./limit.js"
import { bindTo, loggedIn, loggedOut } from "./login.js"
import { keepStaffLogin } from "./staffLogin.js"
import { Directory, withDirectory } from "./directory.js"

export type { AllowOptions, Auth, Authenticated, Event, GuardOptions, LoginOptions, Options } from "./authTypes.js"
export { type Backend, backend, type Passwords } from "./backend.js"
export { Forbidden, LoginRequired, PermissionDenied } from "#port/authErrors"
export { safeNext } from "./requireUser.js"

type AnyBackend = Backend<unknown, unknown, unknown>
type ErrorOf<B> = B extends { getUser: (id: string) => Effect.Effect<unknown, infer E, unknown> } ? E : never
type ServicesOf<B> = B extends { getUser: (id: string) => Effect.Effect<unknown, unknown, infer R> } ? R : never
type UserOf<B> = B extends Backend<infer User, unknown, unknown> ? User : never

/** Builds login and logout over ordered backends, throwing a `SessionConfigError` for a bad set-up. */
export const make = <B extends AnyBackend, R = never, Max extends number = never>(
  options: Options<UserOf<B>, R> & {
    readonly backends: readonly [B, ...Array<B>] | ReadonlyArray<B>
    /** How many sessions a user may have; a login ends the oldest beyond it. Default: no limit. */
    readonly maxSessions?: Max
  }
): Auth<UserOf<B>, ErrorOf<B>, ServicesOf<B> | R, [Max] extends [never] ? never : UserSessions.UserSessions> =>
  build(options as never) as never

const build = <User, E, R>(
  options: Options<User, R> & { readonly backends: ReadonlyArray<Backend<User, E, R>>; readonly maxSessions?: number }
): Auth<User, E, R, UserSessions.UserSessions> => {
  type Self = Auth<User, E, R, UserSessions.UserSessions>
  const { backends, maxSessions } = options
  const directory = new Directory(backends, options)
  if (maxSessions !== undefined && !(Number.isInteger(maxSessions) && maxSessions > 0)) {
    throw badSetting("maxSessions", "must be a whole number above zero.")
  }
  const emit = (event: Event<User>): Effect.Effect<unknown, never, R> => options.onEvent?.(event) ?? Effect.void
  const keep = (options.keepOnLogout ?? []).map((name) => (typeof name === "string" ? name : name.name))

  const authenticate: Self["authenticate"] = (credentials) =>
    Effect.gen(function* () {
      let fitted = false
      for (const backend of backends) {
        const asked = backend.authenticate(credentials)
        if (Option.isNone(asked)) continue
        fitted = true
        const user = yield* Effect.catch(followingUpgrade(directory, backend, asked.value), (error) =>
          error instanceof PermissionDenied ? Effect.succeed(undefined) : Effect.fail(error)
        )
        if (user === undefined) break
        if (Option.isSome(user)) return Option.some({ user: user.value, backend: backend.name })
      }
      if (!fitted) yield* warnOfMisfit(backends, credentials)
      const identifiers = backends.map((backend) => backend.identifier)
      yield* emit({ _tag: "LoginFailed", credentials: scrub(credentials, identifiers) })
      return Option.none()
    })

  const getUser: Self["getUser"] = Effect.flatMap(Current, (request) => currentUser(directory, request))

  /** A backend's `onLogin`, with the services that it needs, to be run once the login is committed. */
  const onLoginOf = (backend: Backend<User, E, R>, user: User): Effect.Effect<Effect.Effect<void>, never, R> =>
    Effect.map(Effect.context<R>(), (services) =>
      Effect.suspend(() => backend.onLogin?.(user) ?? Effect.void).pipe(
        Effect.catchCause((cause) => Effect.logError(`The backend "${backend.name}" failed after a login.`, cause)),
        Effect.asVoid,
        // It runs inside the session's commit, so using the session would wait for that commit for ever.
        Effect.updateContext((_: Context.Context<never>) => Context.omit(Current)(services) as Context.Context<R>)
      )
    )

  const login: Self["login"] = ({ backend: name, device, impersonator: staff, user }) =>
    Effect.gen(function* () {
      const impersonator = staff === undefined ? undefined : String(staff)
      const backend = yield* directory.vouching(name)
      const request = yield* Current
      yield* directory.warnOfRivals(request.store)
      const { secrets } = request.store.settings
      const userId = directory.idOf(user)
      const password = directory.passwordOf(user, backend)
      const now = request.store.now()
      const isUsers = belongsTo(directory, user, secrets)
      // A user's own login and one made on their behalf share no data, and no limit.
      const isAlike = (data: SessionData): boolean => isUsers(data) && impersonatorOf(data) === impersonator
      // The session may have moved to a new key, where it still has the hash that this request has just upgraded.
      const hadFormerHash = predatesUpgrade(directory, request, userId)
      const owns = (data: SessionData): boolean =>
        isAlike(data) || (hadFormerHash(data) && impersonatorOf(data) === impersonator)
      const inPerson = impersonator === undefined
      const limit =
        inPerson && maxSessions !== undefined
          ? yield* limitedTo(request.store, maxSessions, userId, now, isAlike)
          : unlimited
      const sendCsrfCookie = yield* rotateSecret(request)
      const onLogin = inPerson ? yield* onLoginOf(backend, user) : Effect.void
      const afterwards = Effect.all([sendCsrfCookie, limit.enforce, onLogin], { discard: true })
      const { order } = limit
      const details = {
        auth: directory.name,
        userId,
        backend: backend.name,
        password,
        now,
        presented: request.client.keys().find(request.store.records.accepts),
        order,
        device,
        impersonator,
        staffLogin: inPerson ? undefined : yield* keepStaffLogin(request, impersonator),
        owns,
        isLimited: limit !== unlimited,
        afterwards
      }
      const before = yield* request.modify((session) => [dataOf(session), loggedIn(session, secrets, details)])
      if (directory.isForeign(before)) yield* reportLoss(request, before, "Replaced")
      else if (userIdOf(before) === userId && !isUsers(before)) yield* reportLoss(request, before, "PasswordChanged")
      directory.remember(request, { user, password })
      yield* emit({ _tag: "LoggedIn", user, backend: backend.name, ...(inPerson ? {} : { impersonator }) })
    })

  // The flush comes first, so that neither a backend's outage nor a disconnect during the look-up can cancel it.
  const logout: Self["logout"] = Effect.gen(function* () {
    const request = yield* Current
    const kept = request.awaitsHeaders() ? keep : []
    const end = (session: Session): Session =>
      directory.isForeign(dataOf(session)) ? session : loggedOut(session, kept)
    const before = yield* Effect.uninterruptible(request.modify((session) => [session, end(session)]))
    if (options.onEvent === undefined) return
    const found = yield* Effect.orElseSucceed(directory.findFor(request, dataOf(before)), () => undefined)
    yield* emit({ _tag: "LoggedOut", user: found === undefined ? Option.none() : Option.some(found.user) })
  })

  const updateSessionAuthHash: Self["updateSessionAuthHash"] = (user) =>
    Effect.gen(function* () {
      const request = yield* Current
      const isOwn = Option.exists(yield* getUser, (current) => directory.idOf(current) === directory.idOf(user))
      if (!isOwn) return yield* CurrentSession.cycleKey
      const password = directory.passwordOf(user, directory.backendOf(dataOf(yield* request.get())))
      const rebind = bindTo(request.store.settings.secrets, password)
      yield* CurrentSession.apply((session) => withTransitions(cycleKey(session), rebind))
      directory.remember(request, { user, password })
    })

  // One function serves both overloads, which differ only in saying whether `Forbidden` can happen.
  const requireUser = ((options = {}) => guarded(getUser, options)) as Self["requireUser"]
  const guard: Self["guard"] = <I>(tag: Context.Key<I, User>, options?: GuardOptions) =>
    Effect.provideServiceEffect(tag, requireUser(options))

  const impersonator: Self["impersonator"] = Effect.gen(function* () {
    if (Option.isNone(yield* getUser)) return Option.none()
    return Option.fromNullishOr(impersonatorOf(dataOf(yield* CurrentSession.session)))
  })

  const ended: Self["ended"] = (options = {}) =>
    Effect.flatMap(Current, (request) => pollUntil(hasEnded(directory, request), options.every))

  /** The handle of the request's stored session. It keeps its lineage through a login that has yet to be committed. */
  const ownHandle: Effect.Effect<string | undefined, SessionError, CurrentSession.CurrentSession> = Effect.gen(
    function* () {
      const request = yield* Current
      // If a login form was sent twice, the session that this request will join is behind the first one's marker.
      const found = yield* followAll(request.store, stateOf(yield* request.get()).base)
      return found?._tag === "Stored" ? handleOf(found) : undefined
    }
  )

  const sessions: Self["sessions"] = Effect.gen(function* () {
    const user = yield* getUser
    if (Option.isNone(user)) return []
    const { store } = yield* Current
    const own = yield* ownHandle
    const all = yield* Effect.provideServiceEffect(
      UserSessions.list(directory.idOf(user.value)),
      SessionIndex,
      indexOf(store)
    )
    const marked = all.map((info) => ({ ...info, current: lineageOf(info.handle) === lineageOf(own ?? "") }))
    // Sessions from before a change of password are still stored, but nobody is logged in by them, so they are left out.
    const isLive = belongsTo(directory, user.value, store.settings.secrets)
    return marked.filter(({ current, session }) => current || isLive(dataOf(session)))
  })

  const revokeOthers: Self["revokeOthers"] = Effect.gen(function* () {
    const user = yield* getUser
    if (Option.isNone(user)) return 0
    const index = yield* indexOf((yield* Current).store)
    const own = lineageOf((yield* ownHandle) ?? "")
    const isOther = (stored: Stored): boolean =>
      !directory.isForeign(stored.data) && lineageOf(handleOf(stored)) !== own
    return yield* failIfPartial(index, revokeOwned(index, directory.idOf(user.value), isOther))
  })

  const auth: Self = {
    authenticate,
    login,
    logout,
    getUser,
    updateSessionAuthHash,
    requireUser,
    guard,
    impersonator,
    ended,
    sessions,
    revokeOthers
  }
  return withDirectory(auth, directory)
}
