using System.Formats.Asn1;
using System.Numerics;
using System.Security.Cryptography;

namespace Esp.Bundles;

/// <summary>PBKDF2 and its parameters (RFC 3211 2.1 and appendix A).</summary>
internal sealed record Derivation(byte[] Salt, int Iterations, HashAlgorithmName Hash, int? KeyBytes = null)
{
    public const int MaxIterations = 10_000_000, MaxSaltBytes = 1024;

    public static readonly Asn1Tag Tag = new(TagClass.ContextSpecific, 0, isConstructed: true);

    private const string Pbkdf2 = "1.2.840.113549.1.5.12";

    private static readonly (string Id, HashAlgorithmName Hash)[] Functions =
    [
        ("1.2.840.113549.2.7", HashAlgorithmName.SHA1),
        ("1.3.6.1.5.5.8.1.2", HashAlgorithmName.SHA1), // The IPsec arc's name for it, which appendix A warns of.
        ("1.2.840.113549.2.9", HashAlgorithmName.SHA256),
        ("1.2.840.113549.2.10", HashAlgorithmName.SHA384),
        ("1.2.840.113549.2.11", HashAlgorithmName.SHA512),
    ];

    public static Derivation Read(AsnReader reader)
    {
        AsnReader algorithm = reader.ReadSequence(Tag);
        if (algorithm.ReadObjectIdentifier() is not Pbkdf2 and var id)
            throw new InvalidDataException($"its key derivation {id} is not PBKDF2");
        AsnReader parameters = algorithm.ReadSequence();
        algorithm.ThrowIfNotEmpty();
        byte[] salt = parameters.ReadOctetString();
        if (salt.Length > MaxSaltBytes)
            throw new InvalidDataException($"its salt is longer than {MaxSaltBytes} bytes");
        int iterations = ReadCount(parameters, MaxIterations, "iteration count");
        int? keyBytes = parameters.Next(Asn1Tag.Integer) ? ReadCount(parameters, 32, "key length") : null;
        HashAlgorithmName hash = parameters.HasData ? ReadFunction(parameters.ReadSequence()) : HashAlgorithmName.SHA1;
        parameters.ThrowIfNotEmpty();
        return new Derivation(salt, iterations, hash, keyBytes);
    }

    public void Write(AsnWriter writer)
    {
        using AsnWriter.Scope algorithm = writer.PushSequence(Tag);
        writer.WriteObjectIdentifier(Pbkdf2);
        using AsnWriter.Scope parameters = writer.PushSequence();
        writer.WriteOctetString(Salt);
        writer.WriteInteger(Iterations);
        if (KeyBytes is { } length)
            writer.WriteInteger(length);

        // DER leaves out a default.
        if (Hash == HashAlgorithmName.SHA1)
            return;
        using AsnWriter.Scope function = writer.PushSequence();
        writer.WriteObjectIdentifier(Functions.First(each => each.Hash == Hash).Id);
        writer.WriteNull();
    }

    public byte[] Derive(ReadOnlySpan<byte> password, BlockCipher cipher) =>
        Rfc2898DeriveBytes.Pbkdf2(password, Salt, Iterations, Hash, KeyBytes ?? cipher.KeyBytes);

    private static int ReadCount(AsnReader reader, int most, string what)
    {
        BigInteger count = reader.ReadInteger();
        return count >= 1 && count <= most
            ? (int)count
            : throw new InvalidDataException($"its PBKDF2 {what} is not within 1 to {most:N0}");
    }

    private static HashAlgorithmName ReadFunction(AsnReader function)
    {
        string id = function.ReadObjectIdentifier();
        if (function.HasData)
            function.ReadNull();
        function.ThrowIfNotEmpty();
        return Array.Find(Functions, each => each.Id == id) is { Id: not null } known
            ? known.Hash
            : throw new InvalidDataException($"its PBKDF2 function {id} is not HMAC with SHA-1, -256, -384 or -512");
    }
}
