// The seal of stored records, which is that of Django's `signing` module.
import type * as Redacted from "effect/Redacted"
import { createHash, createHmac, createSecretKey } from "#node"
import { revealed } from "../session/bundled.js"
import { safeEqual } from "./key.js"
import type { Seal, Unsealed } from "./seal.js"

/** The current secret, then its fallbacks. */
export type Secrets = readonly [Redacted.Redacted<string>, ...Array<Redacted.Redacted<string>>]

/** Django's `salted_hmac` for one secret. */
export const saltedHmac = (
  salt: string,
  secret: Redacted.Redacted<string>,
  encoding: "hex" | "base64url",
  algorithm: "sha256" | "sha1" = "sha256"
): ((message: string | Buffer) => string) => {
  const key = createSecretKey(createHash(algorithm).update(salt).update(revealed(secret)).digest())
  // Two one-shot hashes would save 5% of a request, but we do not write our own cryptography.
  return (message) => createHmac(algorithm, key).update(message).digest(encoding)
}

const digits = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

/** Writes a whole number in Django's base 62. */
export const toBase62 = (n: number): string => (n < 62 ? "" : toBase62(Math.floor(n / 62))) + digits.charAt(n % 62)

const fromBase62 = (text: string): number => {
  let n = 0
  for (const digit of text) n = n * 62 + digits.indexOf(digit)
  return n
}

/** Takes `payload:stamp:signature` apart without checking the signature. */
export const splitSigned = (text: string, stale: boolean): Unsealed | undefined => {
  const first = text.indexOf(":")
  const second = text.indexOf(":", first + 1)
  if (second < 0) return undefined
  const compressed = text.startsWith(".")
  const bytes = Buffer.from(text.slice(compressed ? 1 : 0, first), "base64url")
  return { bytes, compressed, savedAt: fromBase62(text.slice(first + 1, second)) * 1000, stale }
}

/** Signs in Django's layout, `payload:stamp:signature`. */
export const signing = (salt: string, secrets: Secrets, algorithm: "sha256" | "sha1" = "sha256"): Seal => {
  const signers = secrets.map((secret) => saltedHmac(`${salt}signer`, secret, "base64url", algorithm))
  const sign = signers[0] as (message: string) => string
  return {
    close: ({ bytes, compressed }, savedAt) => {
      const signed = `${compressed ? "." : ""}${bytes.toString("base64url")}:${toBase62(Math.floor(savedAt / 1000))}`
      return `${signed}:${sign(signed)}`
    },
    open: (text) => {
      const cut = text.indexOf(":", text.indexOf(":") + 1)
      const signed = text.slice(0, cut)
      const signature = text.slice(cut + 1)
      const match = signers.findIndex((signer) => safeEqual(signer(signed), signature))
      return match < 0 ? undefined : splitSigned(text, match > 0)
    }
  }
}
