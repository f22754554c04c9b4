// Random keys and tokens, and how they are digested and compared.
import { hash, randomInt, timingSafeEqual } from "#node"

/** Draws text from a secure generator, evenly over an alphabet. */
export const randomText = (length: number, alphabet: string): string => {
  const codes: Array<number> = []
  while (codes.length < length) codes.push(alphabet.charCodeAt(randomInt(alphabet.length)))
  return String.fromCharCode(...codes)
}

/** The letters and digits, in the order Django's tokens and salts use. */
export const alphanumerics = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

/** Draws a session key: 165 bits as 32 characters. */
export const randomKey = (): string => randomText(32, "abcdefghijklmnopqrstuvwxyz0123456789")

/** Tests for text that could be a session key; nothing else reaches a store. */
export const isKey = (text: string): boolean => /^[a-z0-9]{8,40}$/.test(text)

/** SHA-256 in lower-case hex. */
export const digest = (text: string): string => hash("sha256", text, "hex")

/** Compares in time that depends only on the lengths. */
export const safeEqual = (a: string, b: string): boolean => {
  const left = Buffer.from(a)
  const right = Buffer.from(b)
  return left.length === right.length && timingSafeEqual(left, right)
}
