export * as Auth from "./auth/Auth.js"
export * as Csrf from "./auth/Csrf.js"
export * as Flash from "./auth/Flash.js"
export * as Password from "./auth/Password.js"
export {
  SessionConfigError,
  SessionDataError,
  type SessionError,
  SessionInterrupted,
  SessionStoreError
} from "./core/errors.js"
export * as Serializer from "./core/Serializer.js"
export * as Session from "./core/Session.js"
export * as CurrentSession from "./http/CurrentSession.js"
export * as NamedSession from "./http/NamedSession.js"
export * as SessionApi from "./http/SessionApi.js"
export * as SessionMiddleware from "./http/SessionMiddleware.js"
export * as Engine from "./store/Engine.js"
export * as SessionMetrics from "./store/SessionMetrics.js"
export * as SessionStore from "./store/SessionStore.js"
export * as UserSessions from "./store/UserSessions.js"
