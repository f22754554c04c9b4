// The tokens in links that are sent to a user, and the reset of a password by one.
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { InvalidToken } from "#port/accountErrors"
import { Current } from "../request/request.js"
import { badSetting } from "../session/refusals.js"
import { checked, reveal, span } from "../settings/reading.js"
import { Store } from "../store/service.js"
import type { Accounts } from "./accountTypes.js"
import { Limits } from "./allowance.js"
import { deviceCookie, nameCounter } from "./devices.js"
import { hashOf, keeperOf, namesOf, type People, replaceHash } from "./people.js"
import { issue, read, type Use, userOf } from "./voucher.js"

type Links<User, E, R> = Pick<Accounts<User, E, R>, "token" | "checkToken" | "resetPassword">

/** Builds the calls that make and check tokens. */
export const linksFor = <User, E, R>(people: People<User, E, R>): Links<User, E, R> => {
  const addressOf = (user: User): string | null => people.address?.(user) ?? null
  const useFor = (store: Store, purpose: string): Use<User, E, R> => ({
    people,
    store,
    name: `link:${purpose}`,
    stateOf: (user) => [hashOf(people, user), addressOf(user)]
  })

  const token: Links<User, E, R>["token"] = (user, { address, lifetime = "1 hour", purpose }) =>
    Effect.gen(function* () {
      const millis = yield* checked("lifetime", lifetime, span)
      if (!purpose) return yield* badSetting("purpose", 'must be text such as "reset".')
      const sentTo = address ?? addressOf(user)
      if ((sentTo?.length ?? 0) > 512) return yield* badSetting("address", "must be 512 characters or fewer.")
      return issue(useFor(yield* Store, purpose), user, millis, sentTo)
    }).pipe(Effect.orDie)

  const checkToken: Links<User, E, R>["checkToken"] = (text, purpose) =>
    Effect.gen(function* () {
      const use = useFor(yield* Store, purpose)
      const voucher = read(use, text)
      const user = voucher && (yield* userOf(use, voucher))
      if (voucher === undefined || user === undefined) return yield* new InvalidToken()
      return { user, address: voucher.extra ?? undefined }
    })

  /** Lets the user in at once, whatever a stranger has tried. Their codes stay counted, since a mailbox is no second factor. */
  const welcomeBack = (user: User): Effect.Effect<void> =>
    Effect.gen(function* () {
      const request = yield* Effect.serviceOption(Current)
      if (Option.isSome(request)) yield* Effect.flatten(deviceCookie(people, request.value, user))
      const limits = Option.getOrUndefined(yield* Effect.serviceOption(Limits))
      if (limits === undefined) return
      for (const name of namesOf(people, user)) yield* limits.clear(nameCounter(limits, people, name))
    }).pipe(Effect.catch((error) => Effect.logWarning(`Failed logins stay counted after a reset. ${error.message}`)))

  const resetPassword: Links<User, E, R>["resetPassword"] = (text, password) =>
    Effect.gen(function* () {
      const { user } = yield* checkToken(text, "reset")
      const keeper = yield* keeperOf(people, user)
      if (keeper === undefined) return yield* new InvalidToken()
      const { isStored, now } = yield* replaceHash(people, keeper, user, yield* keeper.passwords.hash(reveal(password)))
      if (!isStored || now === undefined) return yield* new InvalidToken()
      yield* welcomeBack(now)
      return now
    })

  return { token, checkToken, resetPassword }
}
