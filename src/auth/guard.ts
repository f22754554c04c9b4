// What a guard asks of a request's user, and where it sends those who fall short.
import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { LoginRequired } from "#port/authErrors"
import { toMillis } from "../session/duration.js"
import { badSetting } from "../session/errors.js"
import { loginTimeOf } from "../session/reserved.js"
import type { SessionError } from "../session/SessionError.js"
import { dataOf } from "../session/state.js"
import { unstoredByDefault } from "../http/caching.js"
import { Current, type CurrentSession } from "../http/request.js"
import type { GuardOptions } from "./authTypes.js"

type Guarded<User, E, R> = Effect.Effect<
  User,
  E | SessionError | LoginRequired,
  R | CurrentSession | HttpServerRequest.HttpServerRequest
>

const refuse = (
  reason: LoginRequired["reason"],
  redirectTo: string | undefined
): Effect.Effect<never, LoginRequired, HttpServerRequest.HttpServerRequest> => {
  if (redirectTo === undefined) return Effect.fail(new LoginRequired({ reason }))
  return Effect.flatMap(HttpServerRequest.HttpServerRequest, ({ originalUrl }) => {
    // The path is given one leading slash, so that `next` cannot name another host.
    const next = encodeURIComponent(originalUrl.replace(/^(\w+:\/\/[^/]*)?[/\\]*/, "/"))
    const location = `${redirectTo}${redirectTo.includes("?") ? "&" : "?"}next=${next}`
    return Effect.fail(new LoginRequired({ reason, location }))
  })
}

/** Gives the user, if there is one whose login is recent enough. It throws for a bad option. */
export const guarded = <User, E, R>(
  getUser: Effect.Effect<Option.Option<User>, E, R>,
  { redirectTo, within }: GuardOptions
): Guarded<User, E, R> => {
  const limit = toMillis(within)
  if (within !== undefined && limit === undefined) throw badSetting("within", 'must be a duration such as "5 minutes".')
  return Effect.gen(function* () {
    const user = yield* getUser
    if (Option.isNone(user)) return yield* refuse("Anonymous", redirectTo)
    const request = yield* Current
    if (limit !== undefined) {
      const loggedInAt = loginTimeOf(dataOf(yield* request.get())) ?? -Infinity
      if (request.store.now() - loggedInAt > limit) return yield* refuse("NotRecent", redirectTo)
    }
    // Otherwise the browser's Back button would show the page after a logout.
    request.onResponse(unstoredByDefault)
    return user.value
  })
}
