/**
 * Django's CSRF scheme. A browser has one secret, and a token is a random mask followed by the secret shifted by that
 * mask. No two pages share a token, so the size of a compressed page tells nothing of the secret (the BREACH attack).
 */
import * as Option from "#effect/Option"
import { alphanumerics, randomText } from "../format/key.js"

const length = 32

const shift = (text: string, mask: string, sign: 1 | -1): string =>
  Array.from(text, (letter, i) =>
    alphanumerics.at((alphanumerics.indexOf(letter) + sign * alphanumerics.indexOf(mask.charAt(i))) % 62)
  ).join("")

/** Draws a secret. */
export const newSecret = (): string => randomText(length, alphanumerics)

/** Makes a token for a secret. */
export const masked = (secret: string): string => {
  const mask = newSecret()
  return mask + shift(secret, mask, 1)
}

/** The secret in a token. A bare secret is accepted too, as scripts read it from Django's cookie. */
export const secretOf = (token: unknown): Option.Option<string> =>
  typeof token === "string" && /^([a-zA-Z0-9]{32}){1,2}$/.test(token)
    ? Option.some(token.length === length ? token : shift(token.slice(length), token, -1))
    : Option.none()
