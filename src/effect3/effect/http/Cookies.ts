export * from "@effect/platform/Cookies"
export { unsafeMakeCookie as makeCookieUnsafe } from "@effect/platform/Cookies"
