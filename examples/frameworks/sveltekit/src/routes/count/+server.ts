import type { RequestEvent } from "@sveltejs/kit"
import { count, ownHeaders } from "../../../shared/account.ts"
import { sessions } from "../../sessions.server.ts"

export const GET = async ({ cookies, setHeaders }: RequestEvent) => {
  cookies.set("theme", "dark", { path: "/" })
  setHeaders(ownHeaders)
  return new Response(await sessions.run(count))
}
