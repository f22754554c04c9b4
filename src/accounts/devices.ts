// The cookie that shows who has logged in in a browser, and the attempts at a password that it gives room for.
//
// Anyone can use up a name's attempts. The owner's browser has attempts of its own, so that this does not lock them out.
import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type { TooManyAttempts } from "#port/accountErrors"
import { digest, randomKey } from "../format/key.js"
import { keepPrivate } from "../http/caching.js"
import { cookieValues } from "../http/cookieHeader.js"
import { onResponse } from "../http/exchange.js"
import { addCookie } from "../http/transport.js"
import { Current, type RequestSession } from "../request/request.js"
import type { CurrentSession } from "../request/service.js"
import type { SessionError } from "../session/SessionError.js"
import { Limits, reserve, reserveInTurn, spend, type Throttle } from "./allowance.js"
import type { Counter } from "./counts.js"
import { hashOf, namesOf, type People } from "./people.js"
import { issue, read, type Use, userOf } from "./voucher.js"

const lifetime = 365 * 86_400_000

const usersInABrowser = 4

const useFor = <User, E, R>(people: People<User, E, R>, { store }: RequestSession): Use<User, E, R> => ({
  people,
  store,
  name: "device",
  stateOf: (user) => hashOf(people, user)
})

const cookieName = <User, E, R>({ people, store }: Use<User, E, R>): string => {
  const { name } = people.directory
  return `${store.settings.cookie.name}.device${name === undefined ? "" : `-${digest(name).slice(0, 8)}`}`
}

/** The vouchers in the request's cookie, newest first. */
const presented = <User, E, R>(use: Use<User, E, R>): Effect.Effect<ReadonlyArray<string>> =>
  Effect.map(Effect.serviceOption(HttpServerRequest.HttpServerRequest), (sent) => {
    const [value = ""] = cookieValues(Option.getOrUndefined(sent)?.headers["cookie"] ?? "", cookieName(use))
    return value.split("~", usersInABrowser)
  })

/** Gives the effect that marks the request's browser as a user's. */
export const deviceCookie = <User, E, R>(
  people: People<User, E, R>,
  request: RequestSession,
  user: User
): Effect.Effect<Effect.Effect<void>> =>
  Effect.gen(function* () {
    const use = useFor(people, request)
    const id = people.directory.idOf(user)
    const others = (yield* presented(use)).filter((text) => (read(use, text)?.userId ?? id) !== id)
    const value = [issue(use, user, lifetime, randomKey().slice(0, 16)), ...others].slice(0, usersInABrowser).join("~")
    const { domain, partitioned, path, sameSite, secure } = request.store.settings.cookie
    const options = { domain, partitioned, path, sameSite, secure, httpOnly: true, maxAge: Duration.millis(lifetime) }
    return Effect.sync(() =>
      onResponse(request, (response) => keepPrivate(addCookie(response, cookieName(use), value, options)))
    )
  })

/** The counter of the failed passwords for a name. */
export const nameCounter = <User, E, R>(limits: Limits, { directory }: People<User, E, R>, name: string): Counter =>
  limits.counter("name", directory.name, limits.fold(name))

/** Makes an attempt at the password of whoever has these names, if the browser or else the names have one left. */
export const throttled = <User, E, R, A extends { readonly user: User }>(
  people: People<User, E, R>,
  { key, names }: { readonly key?: string | undefined; readonly names: ReadonlyArray<string> },
  check: Effect.Effect<Option.Option<A>, E, R>
): Effect.Effect<Option.Option<A>, E | TooManyAttempts | SessionError, R | Throttle | CurrentSession> =>
  Effect.gen(function* () {
    const limits = yield* Limits
    const use = useFor(people, yield* Current)
    const folded = new Map(names.map((name) => [limits.fold(name), name]))
    for (const voucher of (yield* presented(use)).flatMap((text) => read(use, text) ?? [])) {
      const owner = yield* userOf(use, voucher)
      if (owner === undefined || !namesOf(people, owner).some((name) => folded.has(limits.fold(name)))) continue
      const reservation = yield* reserveInTurn(limits, limits.counter("device", voucher.extra))
      if (!reservation.isGranted) continue
      // Another user's name may fold to the same text, and this browser has no attempts at their password.
      const isOwner = ({ user }: A): boolean => people.directory.idOf(user) === voucher.userId
      return yield* spend(limits, [reservation], Effect.map(check, Option.filter(isOwner)))
    }
    const byKey = key === undefined ? [] : [limits.counter("key", key)]
    const byName = [...folded.values()].map((name) => nameCounter(limits, people, name))
    return yield* spend(limits, yield* reserve(limits, [...byKey, ...byName]), check)
    // The first request of a double click loses its client, and its right password must still be given back.
  }).pipe(Effect.uninterruptible)
