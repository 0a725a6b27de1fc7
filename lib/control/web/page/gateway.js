// Asking the gateway.

const PATIENCE_MS = 30000;

// The gateway answered, but would not do it.
export class Refusal extends Error {}

const get = path => fetch(path, {signal: AbortSignal.timeout(PATIENCE_MS)});

// The rows of a listing, and for sorted ones how many there are in all.
export async function show(what, fields = {}) {
    const query = new URLSearchParams(Object.entries(fields).flatMap(
        ([key, values]) => [values].flat().filter(Boolean).map(value => [key, value])));
    const response = await get(`show/${what}?${query}`), text = await response.text();

    if (response.headers.get('Content-Type') !== 'application/x-ndjson')
        throw new Refusal(text.trim());

    const rows = text.trim().split('\n').map(line => JSON.parse(line)), closing = rows.pop();

    if (!closing.ok)
        throw new Refusal(closing.error.replace(/^show: \w+: /, ''));
    return {rows, matched: closing.matched};
}

// Why the workers are not well, or nothing.
export async function ailment() {
    const response = await get('health');

    return response.ok ? '' : (await response.text()).trim();
}

// Runs a job again and again while the page can be seen, one run at a time. The job gets a function
// that says whether its run is still wanted. Returns one that makes it unwanted and starts another.
export function repeat(pauseMs, job, failed) {
    let round = 0, wake = () => {};

    (async () => {
        for (;;) {
            const mine = round, isWanted = () => mine === round;

            if (!document.hidden)
                await job(isWanted).catch(error => isWanted() && failed(error));
            if (isWanted())
                await new Promise(resolve => setTimeout(wake = resolve, pauseMs));
        }
    })();
    return () => {
        round++;
        wake();
    };
}
