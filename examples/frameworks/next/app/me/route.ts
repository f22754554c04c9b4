import { sessions } from "../../sessions.ts"
import { apiUser } from "../../shared/account.ts"

export const GET = (request: Request) => sessions.web(request, async () => new Response(await sessions.run(apiUser)))
