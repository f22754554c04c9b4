// Signed text that vouches for a user only while their account stays as it was: a link's token, or a device's cookie.
import * as Effect from "#effect/Effect"
import { safeEqual } from "../format/key.js"
import { saltedHmac } from "../format/signing.js"
import type { Store } from "../store/service.js"
import { findUser, type People } from "./people.js"

/** One use of vouchers. Those of another use, `Auth` or namespace do not open. */
export interface Use<User, E, R> {
  readonly people: People<User, E, R>
  readonly store: Store
  readonly name: string
  /** What must stay the same of the user. It is signed, and not sent. */
  readonly stateOf: (user: User) => unknown
}

/** What a voucher says. */
export interface Voucher {
  readonly userId: string
  readonly expiresAt: number
  /** Whatever else its use needs. */
  readonly extra: string | null
  /** Tests a user's present state against the one that was signed. */
  readonly fits: (state: unknown) => boolean
}

type Fields = [userId: string, expiresAt: number, extra: string | null, state: string]

type Sign = (message: string) => string

const signersOf = <User, E, R>({ name, people, store }: Use<User, E, R>): ReadonlyArray<Sign> => {
  const { namespace, secrets } = store.settings
  const salt = `effect-session.voucher:${JSON.stringify([namespace, people.directory.name, name])}`
  return secrets.map((secret) => saltedHmac(salt, secret, "base64url"))
}

const stampOf = (sign: Sign, state: unknown): string => sign(`state:${JSON.stringify(state)}`).slice(0, 22)

/** Makes a voucher for a user, which lasts `lifetime` milliseconds. */
export const issue = <User, E, R>(use: Use<User, E, R>, user: User, lifetime: number, extra: string | null): string => {
  const sign = signersOf(use)[0] as Sign
  const fields: Fields = [
    use.people.directory.idOf(user),
    use.store.now() + lifetime,
    extra,
    stampOf(sign, use.stateOf(user))
  ]
  const payload = Buffer.from(JSON.stringify(fields)).toString("base64url")
  return `${payload}.${sign(payload)}`
}

/** Reads any text, and gives the voucher in it if that is signed and has not expired. */
export const read = <User, E, R>(use: Use<User, E, R>, text: unknown): Voucher | undefined => {
  const [, payload, signature] = /^([\w-]{1,4000})\.([\w-]{43})$/.exec(typeof text === "string" ? text : "") ?? []
  if (payload === undefined || signature === undefined) return undefined
  const sign = signersOf(use).find((sign) => safeEqual(signature, sign(payload)))
  if (sign === undefined) return undefined
  const [userId, expiresAt, extra, state]: Fields = JSON.parse(Buffer.from(payload, "base64url").toString())
  if (expiresAt <= use.store.now()) return undefined
  return { userId, expiresAt, extra, fits: (now) => safeEqual(state, stampOf(sign, now)) }
}

/** Gives a voucher's user, if they are active and their state has not changed. */
export const userOf = <User, E, R>(use: Use<User, E, R>, voucher: Voucher): Effect.Effect<User | undefined, E, R> =>
  Effect.map(findUser(use.people, voucher.userId), (user) =>
    user !== undefined && voucher.fits(use.stateOf(user)) ? user : undefined
  )
