namespace Esp.Sap;

/// <summary>Decoders throw all kinds of exception at bad input, and their messages may quote it.</summary>
internal static class Guard
{
    private const string Ours = "Esp.Sap refusal";

    /// <summary>A refusal that passes through <see cref="Run"/> as it is.</summary>
    public static InvalidDataException Refusal(string cause) => new(cause) { Data = { [Ours] = true } };

    /// <summary>Words any other failure as "<paramref name="what"/> is damaged".</summary>
    public static T Run<T>(string what, Func<T> step)
    {
        try
        {
            return step();
        }
        catch (Exception error) when (!error.Data.Contains(Ours))
        {
            throw Refusal($"{what} is damaged, or of an unknown kind");
        }
    }
}
